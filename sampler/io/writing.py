"""Writing files safely, so that a failure leaves no partial file and no user's file is lost."""

import filecmp
import os
import re
import shutil
import sys
import time
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import BinaryIO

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
_RECENT_S = 0.1  # A temporary file that changed this recently may be about to be renamed.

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


def make_folder(path: PathLike) -> Path:
    """Create a folder and any missing parents, unless it exists, and return its path."""
    check_path(path)
    with writing(path):
        Path(path).mkdir(parents=True, exist_ok=True)
    return Path(path)


@contextmanager
def replacing(path: PathLike, warn: Warn = log.warning, *, ours: bool | None = None) -> Iterator[Path]:
    """Write a file atomically: yield a temporary path, and rename it to `path` if the block succeeds.

    The temporary file is removed on any failure. An existing file at `path` is moved to a backup with a
    warning, unless it is identical to the new one or sampler wrote it. `ours` says whether sampler wrote it.
    If `ours` is None, that is judged from the file's contents.
    """
    check_output(path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:_TEMPORARY_NAME_CHARS]}.{os.urandom(4).hex()}.part")
    with writing(path):
        try:
            with temporary.open("xb") as held:
                _try_lock(held)
                yield temporary
                if exists := target.exists():
                    os.fsync(held.fileno())  # Some file systems report a full disk only at this point.
            if exists:
                shutil.copymode(target, temporary)
                ours = _was_written_by_sampler(target, temporary) if ours is None else ours
                if not (ours or filecmp.cmp(target, temporary, shallow=False)):
                    warn(f"{path}: moved the file that was there to {_move_to_backup(target).name}")
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def read_head_and_tail(path: Path) -> bytes:
    """Return the first and last 4 KB of a file, which are the bytes in which `MARK` is searched for."""
    with path.open("rb") as file:
        head = file.read(_MARK_SEARCH_BYTES)
        file.seek(max(path.stat().st_size - _MARK_SEARCH_BYTES, len(head)))
        return head + file.read()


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


def _move_to_backup(path: Path) -> Path:
    """Rename a file to the first free name of NAME.bak, NAME.bak2 and so on, and return the new path."""
    names = (path.with_name(f"{path.name}.bak{number if number > 1 else ''}") for number in count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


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
    for path in (path for folder in set(folders) for path in folder.glob(".*.part")):
        with suppress(OSError):
            if re.fullmatch(r"(?s)\..*\.[0-9a-f]{8}\.part", path.name):
                with path.open("r+b") as file:
                    abandoned = _try_lock(file)
                if abandoned and time.time() - path.stat().st_mtime > _RECENT_S:
                    path.unlink()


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
