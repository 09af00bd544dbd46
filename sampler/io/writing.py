"""Writing files so that a failure damages nothing."""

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
"""What a file carries near its start or end, where its format has room, so that we can tell it for ours."""

_NAME_KEPT = 40  # characters of a file's name that its temporary name keeps
_ENDS = 4096  # bytes in which the mark is looked for
_TABLES = (".json", ".jsonl", ".csv")
_OPENING = re.compile(rb'\{\s*"format": \d+,\s*"\w+"|[a-z_]+(,[a-z_]+){3,}\r?\n')  # of our JSON and CSV
_STALE_LOCK_S = 30.0


def safe_name(name: str) -> str:
    """One file name, valid on every system, made from a name in a song or bank."""
    safe = re.sub(r"[^\w#+()]+", "-", unicodedata.normalize("NFC", name)).strip("-")[:60] or "untitled"
    return f"{safe}-" if re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", safe) else safe


def check_output(
    path: PathLike, inputs: Iterable[PathLike] = (), outputs: Iterable[PathLike] = (), *, force: bool = True
) -> None:
    """Refuse a path that cannot be a file, or that is one of the inputs or other outputs under any name."""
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
    try:
        yield
    except OSError as error:
        raise OutputError(f"{path}: cannot be written: {error.strerror or error}") from None


def make_folder(path: PathLike) -> Path:
    check_path(path)
    with writing(path):
        Path(path).mkdir(parents=True, exist_ok=True)
    return Path(path)


@contextmanager
def replacing(path: PathLike, warn: Warn = log.warning, *, ours: bool | None = None) -> Iterator[Path]:
    """A temporary path to write to. It becomes `path` on success and is removed on any failure.

    What was there is moved aside, unless it is the same or is `ours`. If that is not known, its looks decide.
    """
    check_output(path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:_NAME_KEPT]}.{os.urandom(4).hex()}.part")
    with writing(path):
        try:
            with temporary.open("xb") as held:
                _claim(held)
                yield temporary
                if replaces := target.exists():
                    os.fsync(held.fileno())  # some file systems tell of a full disk only now
            if replaces:
                shutil.copymode(target, temporary)
                ours = _looks_ours(target, temporary) if ours is None else ours
                if not (ours or filecmp.cmp(target, temporary, shallow=False)):
                    warn(f"{path}: moved the file that was there to {_moved_aside(target).name}")
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def head_and_tail(path: Path) -> bytes:
    """A file's first and last bytes, among which its mark would be."""
    with path.open("rb") as file:
        head = file.read(_ENDS)
        file.seek(max(path.stat().st_size - _ENDS, len(head)))
        return head + file.read()


def _looks_ours(old: Path, new: Path) -> bool:
    """A table has no room for the mark, so it must open as the new one does."""
    ends = head_and_tail(old)
    if not ends or (MARK.encode() in ends and MARK.encode() in head_and_tail(new)):
        return True
    opening = _OPENING.match(head_and_tail(new)) if old.suffix.lower() in _TABLES else None
    return bool(opening and ends.startswith(opening[0]))


def _moved_aside(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.bak{number if number > 1 else ''}") for number in count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def _claim(file: BinaryIO) -> bool:
    """Whether no other process holds it. Windows needs no lock, since it removes no file that is open."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # a file system may have no locks
            return not isinstance(error, BlockingIOError)
    return True


def remove_leftovers(folders: Iterable[Path]) -> None:
    """Remove what `replacing` left in these folders in a process that was killed."""
    for path in (path for folder in set(folders) for path in folder.glob(".*.part")):
        with suppress(OSError):
            if re.fullmatch(r"(?s)\..*\.[0-9a-f]{8}\.part", path.name):
                with path.open("r+b") as file:
                    free = _claim(file)
                if free and time.time() - path.stat().st_mtime > 0.1:  # or it may be about to be renamed
                    path.unlink()


@contextmanager
def file_lock(path: Path) -> Iterator[None]:
    """Keep other processes from a file for a moment. Making a folder is atomic on every file system."""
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
    with replacing(path, warn) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="\n")
