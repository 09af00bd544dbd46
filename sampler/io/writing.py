"""Writing files so that a failure damages nothing."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sampler.errors import OutputError, SamplerError
from sampler.io.files import PathLike

_NAME_KEPT = 40  # characters of a file's name that its temporary name keeps


def safe_name(name: str) -> str:
    """One file name, valid on every system, made from a name in a song or bank."""
    safe = re.sub(r"[^\w#+()]+", "-", unicodedata.normalize("NFC", name)).strip("-")[:60] or "untitled"
    return f"{safe}-" if re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", safe) else safe


def check_output(
    path: PathLike, inputs: Iterable[PathLike] = (), outputs: Iterable[PathLike] = (), *, force: bool = True
) -> None:
    """Refuse a path that cannot be a file, or that is one of the inputs or other outputs under any name."""
    target = Path(os.path.realpath(path))
    with _writing(path):
        if not target.parent.is_dir():
            raise SamplerError(f"{path}: the folder {Path(path).parent} does not exist")
        if target.exists() and not target.is_file():
            raise SamplerError(f"{path}: this is not an ordinary file; choose another output")
        if target.exists() and any(Path(source).exists() and target.samefile(source) for source in inputs):
            raise SamplerError(f"{path}: this is also an input; choose another output")
        if target.exists() and not force:
            raise SamplerError(f"{path}: exists already; --force replaces it")
    if any(str(target) == os.path.realpath(other) for other in outputs):
        raise SamplerError(f"{path}: two outputs would go to this file")


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(f"{path}: cannot be written: {error.strerror or error}") from None


def make_folder(path: PathLike) -> Path:
    with _writing(path):
        Path(path).mkdir(parents=True, exist_ok=True)
    return Path(path)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path to write to. It becomes `path` on success and is removed on any failure."""
    check_output(path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:_NAME_KEPT]}.{os.urandom(4).hex()}.part")
    with _writing(path):
        try:
            temporary.touch(exist_ok=False)
            yield temporary
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def remove_leftovers(paths: Iterable[Path]) -> None:
    """Remove what `replacing` left of these files in a process that was killed."""
    ours = {(path.parent, path.name[:_NAME_KEPT]) for path in paths}
    for parent in {parent for parent, _ in ours}:
        for path in parent.glob(".*.part"):
            match = re.fullmatch(r"\.(.*)\.[0-9a-f]{8}\.part", path.name)
            if match and (parent, match[1]) in ours:
                path.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="\n")
