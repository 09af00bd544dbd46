"""Finding and reading the files that users name."""

import os
import stat
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sampler.errors import SamplerError
from sampler.threads import hold_across_fork

PathLike = str | os.PathLike[str]
YAML_SUFFIXES = (".yaml", ".yml")
_ERROR_INVALID_NAME = 123  # Windows's error for a name that no file can have, such as "*.mid"


def check_path(path: object) -> None:
    """Raise `SamplerError` unless `path` is text or a path object that the system accepts as a name."""
    if not isinstance(path, str | os.PathLike) or not isinstance(name := os.fspath(path), str):
        raise SamplerError(f"a path is needed, not {type(path).__name__}")
    with suppress(UnicodeError):
        if b"\0" not in os.fsencode(name):
            return
    raise SamplerError(f"{name}: no file can have this name")


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Guard a `with` block that reads `path`: turn any `OSError` into a `SamplerError` that names the file.

    An invalid path or a folder is refused before the block runs.
    """
    check_path(path)
    try:
        if stat.S_ISDIR(Path(path).stat().st_mode):
            raise SamplerError(f"{path}: this is a folder, not a file")
        yield
    except OSError as error:
        if isinstance(error, FileNotFoundError) or getattr(error, "winerror", None) == _ERROR_INVALID_NAME:
            raise SamplerError(f"{path}: no such file") from None
        raise SamplerError(f"{path}: cannot be read: {error.strerror or error}") from None


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Return a file's contents, or raise `SamplerError` if it is unreadable or over `limit` bytes."""
    with reading(path), Path(path).open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise SamplerError(f"{path}: larger than the limit of {limit // 2**20} MB")
    return data


def find_file(folder: Path, name: str) -> Path:
    """Find the file `name` relative to `folder`, allowing for backslashes, letter case and accent forms.

    If no file matches, the path is returned as written, so that opening it gives the error.
    """
    written = folder / name.replace("\\", "/").replace("\0", "\ufffd")
    with suppress(OSError):
        # Except on Windows, a backslash may also be part of a file's name.
        for path in (written, folder / name.replace("\0", "\ufffd")):
            if path.exists():
                return path
        found = Path(written.anchor)
        for part in written.parts[bool(written.anchor) :]:
            if (found / part).exists():
                found /= part
            else:
                found = min(
                    (p for p in found.iterdir() if _fold_name(p.name) == _fold_name(part)),
                    default=found / part,
                )
        if found.exists():
            return found
    return written


def common_folder(folders: Iterable[Path]) -> Path:
    """Return the absolute path of the deepest common ancestor of `folders`, which may be one of them.

    Folders on different drives of Windows have none. They get the root of the first one's drive.
    """
    absolute = [os.path.abspath(folder) for folder in folders]  # noqa: PTH100  It must not follow links.
    try:
        return Path(os.path.commonpath(absolute))
    except ValueError:
        return Path(Path(absolute[0]).anchor)


def parts_below(path: Path, folder: Path) -> tuple[str, ...]:
    """Return the names that lead to `path` from a `folder` that `common_folder` gave, on any drive."""
    return Path(os.path.abspath(path)).parts[len(folder.parts) :]  # noqa: PTH100


def _fold_name(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold().strip()


# soundfile holds a lock while it opens a file. A process that was forked at that moment could open no files.
hold_across_fork(
    lambda: getattr(getattr(sys.modules.get("soundfile"), "SoundFile", None), "_sf_error_lock", None)
)
