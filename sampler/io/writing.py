"""Writing files safely, so that a failure leaves no partial file and no user's file is lost."""

import filecmp
import os
import re
import shutil
import signal
import sys
import threading
import time
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from pathlib import Path
from typing import BinaryIO, NamedTuple

from sampler.errors import OutputError, SamplerError, Warn, log
from sampler.io.files import PathLike, check_path

MARK = "made by sampler"
"""The text that identifies a file as written by sampler, so that it may be replaced without a backup.

A file carries it near its start or end, if its format has room for it.
"""

# These four values are judgements.
_TEMPORARY_NAME_CHARS = 40  # A temporary file's name keeps this many characters of the final name.
_MARK_SEARCH_BYTES = 4096  # The mark is searched for in this many bytes at each end of a file.
_STALE_LOCK_S = 30.0  # A lock this old is taken to be left over from a process that died.
_RECENT_S = 0.1  # A writer's lock file that is this new may be about to be locked.

_TABLE_SUFFIXES = (".json", ".jsonl", ".csv")
# The first keys of the JSON files that sampler writes, or the header row of its CSV files.
_TABLE_OPENING = re.compile(rb'\{\s*"format": \d+,\s*"\w+"|[a-z_]+(,[a-z_]+){3,}\r?\n')


def safe_name(name: str) -> str:
    """Turn a name from a song or a bank into a single file name that is valid on every system."""
    safe = re.sub(r"[^\w#+()]+", "-", unicodedata.normalize("NFC", name)).strip("-")[:60] or "untitled"
    # Windows reserves these names for devices.
    return f"{safe}-" if re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", safe) else safe


def check_output(
    path: PathLike, inputs: Iterable[PathLike] = (), outputs: Iterable[PathLike] = (), *, force: bool = True
) -> None:
    """Raise `SamplerError` if `path` is not a safe place to write an output file.

    It must name an ordinary, writable file in a folder that exists. It must not be one of `inputs` or of the
    other `outputs`, even under another name such as a link. If `force` is false, it must not exist yet.
    """
    check_path(path)
    target = Path(os.path.realpath(path))
    if os.fspath(path) == "-" or os.fspath(path).endswith(("/", os.sep)):
        raise SamplerError(f"{path}: this output needs the name of a file")
    with writing(path):
        if not target.parent.is_dir():
            raise SamplerError(f"{path}: the folder {Path(path).parent} does not exist")
        if target.exists() and not target.is_file():
            raise SamplerError(f"{path}: this is not an ordinary file; choose another output")
        if target.exists() and any(Path(source).exists() and target.samefile(source) for source in inputs):
            raise SamplerError(f"{path}: this is also an input; choose another output")
        if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
            raise SamplerError(f"{path}: this file is read-only; choose another output")
        if target.exists() and not force:
            raise SamplerError(f"{path}: exists already; --force replaces it")
    if any(str(target) == os.path.realpath(other) for other in outputs):
        raise SamplerError(f"{path}: two outputs would go to this file")


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Guard a `with` block that writes `path`: turn any `OSError` into an `OutputError` that names it."""
    try:
        yield
    except OSError as error:
        raise OutputError(f"{path}: cannot be written: {error.strerror or error}") from None


class _Change(NamedTuple):
    """One file that a transaction will replace, create or remove."""

    path: PathLike  # as the user gave it, for messages
    target: Path  # with links resolved
    new: Path | None  # the temporary file that takes its place, or None to remove it
    warn: Warn | None = None  # if there is one, the earlier file is kept as a backup, and this is told


class _Transaction:
    """The changes of one `replacing_together` block, which any number of threads may add to.

    In each folder that it writes to, it holds a lock file open. That tells `remove_leftovers` that the
    temporary files with its token are in use.
    """

    def __init__(self) -> None:
        self.changes: list[_Change] = []
        self.new_folders: list[Path] = []  # the deepest first; they are removed unless it is committed
        self._cleanup = ExitStack()
        self._token, self._numbers = os.urandom(4).hex(), count()
        self._locked_folders: set[Path] = set()
        self._mutex = threading.Lock()

    def temporary_for(self, target: Path) -> Path:
        """Return an unused path beside `target`. Any file there is deleted when the transaction ends."""
        with self._mutex:
            if target.parent not in self._locked_folders:
                lock = _lock_path(target.parent, self._token)
                self._cleanup.callback(_delete, lock)
                _try_lock(self._cleanup.enter_context(lock.open("xb")))
                self._locked_folders.add(target.parent)
            temporary = self._name(target, "part")
            self._cleanup.callback(_delete, temporary)
        return temporary

    def _name(self, target: Path, suffix: str) -> Path:
        name = target.name[:_TEMPORARY_NAME_CHARS]
        return target.with_name(f".{name}.{next(self._numbers)}.{self._token}.{suffix}")

    def commit(self) -> None:
        """Make all the changes. If one fails, as it does on Windows for a file in use, undo the others."""
        with ExitStack() as undo:
            earlier: list[tuple[_Change, Path]] = []
            for change in self.changes:
                path, target, new, warn = change
                with writing(path):
                    # The last change is never undone, so it can replace its file in one step.
                    if target.exists() and (warn or not new or change is not self.changes[-1]):
                        aside = target.rename(_backup_path(target) if warn else self._name(target, "old"))
                        undo.callback(aside.replace, target)
                        earlier.append((change, aside))
                    if new:
                        undo.callback(_delete, new.replace(target))
            undo.pop_all()
            self.new_folders.clear()
            for change, aside in earlier:
                if change.warn:
                    change.warn(f"{change.path}: moved the file that was there to {aside.name}")
                else:
                    _delete(aside)

    def close(self) -> None:
        """Delete the temporary files and the locks, and any folders that were made in vain."""
        self._cleanup.close()
        for folder in self.new_folders:
            with suppress(OSError):
                folder.rmdir()


_transaction = ContextVar[_Transaction | None]("transaction", default=None)


@contextmanager
def replacing_together() -> Iterator[_Transaction]:
    """Make all the files that a `with` block writes into one output, which is replaced as a whole.

    Each file that goes through `replacing` waits under its temporary name until the block succeeds. After any
    failure, the earlier files are as they were, and folders made by `make_folder` are gone. A Ctrl-C during
    the final renames takes effect after them. A block inside another joins the outer one. Another thread
    joins only if it runs in a copy of this thread's `contextvars` context.
    """
    if outer := _transaction.get():
        yield outer
        return
    transaction = _Transaction()
    reset = _transaction.set(transaction)
    succeeded = False
    try:
        yield transaction
        succeeded = True
    finally:
        with _delaying_interrupts(), closing(transaction):
            _transaction.reset(reset)
            if succeeded:
                transaction.commit()


@contextmanager
def _delaying_interrupts() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM during a `with` block, and deliver them after it."""
    received: list[int] = []
    try:
        with ExitStack() as handlers:
            if threading.current_thread() is threading.main_thread():  # No other thread is interrupted.
                for number in (signal.SIGINT, signal.SIGTERM):
                    if (handler := signal.getsignal(number)) is not None:
                        handlers.callback(signal.signal, number, handler)
                        signal.signal(number, lambda caught, _: received.append(caught))
            yield
    finally:
        for caught in received:
            signal.raise_signal(caught)


@contextmanager
def replacing(path: PathLike, warn: Warn = log.warning, *, ours: bool | None = None) -> Iterator[Path]:
    """Write a file atomically: yield a temporary path, and rename it to `path` if the block succeeds.

    Inside `replacing_together`, the rename waits for the end of that block. The temporary file is removed on
    any failure. An existing file at `path` is moved to a backup with a warning, unless it is identical to the
    new one or sampler wrote it. `ours` says whether sampler wrote it. If `ours` is None, that is judged from
    the file's contents.
    """
    check_output(path)
    target = Path(os.path.realpath(path))
    with replacing_together() as transaction, writing(path):
        temporary = transaction.temporary_for(target)
        with temporary.open("xb") as held:
            yield temporary
            if exists := target.exists():
                os.fsync(held.fileno())  # Some file systems report a full disk only at this point.
        if exists:
            shutil.copymode(target, temporary)
            ours = _was_written_by_sampler(target, temporary) if ours is None else ours
        needs_backup = exists and not (ours or filecmp.cmp(target, temporary, shallow=False))
        transaction.changes.append(_Change(path, target, temporary, warn if needs_backup else None))


def remove_output(path: Path) -> None:
    """Delete a file of an earlier output. Inside `replacing_together`, wait for the block to succeed."""
    with replacing_together() as transaction:
        transaction.changes.append(_Change(path, path, None))


def make_folder(path: PathLike) -> Path:
    """Create a folder and any missing parents, unless it exists, and return its path.

    Inside `replacing_together`, a new folder is removed again if the block fails.
    """
    check_path(path)
    folder = Path(path)
    with writing(path):
        if transaction := _transaction.get():
            transaction.new_folders[:0] = [each for each in (folder, *folder.parents) if not each.exists()]
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def _delete(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def read_head_and_tail(path: Path) -> bytes:
    """Return the first and last 4 KB of a file, which are the bytes in which `MARK` is searched for."""
    with path.open("rb") as file:
        head = file.read(_MARK_SEARCH_BYTES)
        file.seek(max(path.stat().st_size - _MARK_SEARCH_BYTES, len(head)))
        return head + file.read()


def has_mark(path: Path, mark: str = MARK) -> bool:
    """Return whether a file can be read and holds the text `mark` near its start or its end."""
    with suppress(OSError):
        return mark.encode() in read_head_and_tail(path)
    return False


def _was_written_by_sampler(old: Path, new: Path) -> bool:
    """Judge from its contents whether sampler wrote the file `old`, which `new` will replace.

    Both files must carry `MARK`. JSON and CSV have no room for the mark, so there the old file must begin
    with the same keys or header as the new one. An empty file also counts, since it has nothing to lose.
    """
    ends = read_head_and_tail(old)
    if not ends or (MARK.encode() in ends and MARK.encode() in read_head_and_tail(new)):
        return True
    opening = _TABLE_OPENING.match(read_head_and_tail(new)) if old.suffix.lower() in _TABLE_SUFFIXES else None
    return bool(opening and ends.startswith(opening[0]))


def _backup_path(path: Path) -> Path:
    """Return the first free path of NAME.bak, NAME.bak2 and so on."""
    names = (path.with_name(f"{path.name}.bak{number if number > 1 else ''}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _lock_path(folder: Path, token: str) -> Path:
    return folder / f".sampler.{token}.lock"


def _try_lock(file: BinaryIO) -> bool:
    """Try to lock an open file exclusively, and return False only if another process holds its lock.

    Windows needs no lock, because it does not remove a file that is open.
    """
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # The file system may not support locks.
            return not isinstance(error, BlockingIOError)
    return True


def remove_leftovers(folders: Iterable[Path]) -> None:
    """Delete the temporary files that `replacing` left in these folders when a process was killed."""
    for path in [path for folder in set(folders) for path in folder.glob(".*")]:
        if match := re.fullmatch(r"(?s)\..*\.([0-9a-f]{8})\.part|\.sampler\.([0-9a-f]{8})\.lock", path.name):
            with suppress(OSError):
                if _break_abandoned_lock(_lock_path(path.parent, match[1] or match[2])):
                    path.unlink()


def _break_abandoned_lock(lock: Path) -> bool:
    """Delete a writer's lock file unless the writer is alive, and return whether the file is now gone."""
    with suppress(FileNotFoundError):
        with lock.open("r+b") as file:
            if not _try_lock(file) or time.time() - lock.stat().st_mtime < _RECENT_S:
                return False
        lock.unlink()
    return True


@contextmanager
def file_lock(path: Path) -> Iterator[None]:
    """Hold a lock on `path` during a short `with` block, waiting while another process holds it.

    The lock is a folder beside the file, because creating a folder is atomic on every file system.
    """
    lock = path.with_name(f".{path.name}.lock")
    with writing(path):
        while True:
            with suppress(FileExistsError):
                lock.mkdir()
                break
            with suppress(FileNotFoundError):
                if abs(time.time() - lock.stat().st_mtime) > _STALE_LOCK_S:
                    lock.rmdir()
            time.sleep(0.01)
        try:
            yield
        finally:
            with suppress(FileNotFoundError):
                lock.rmdir()


def write_text(path: PathLike, text: str, warn: Warn = log.warning) -> None:
    """Write text to a file atomically, in UTF-8 with LF line ends. See `replacing` for an existing file."""
    with replacing(path, warn) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="\n")
