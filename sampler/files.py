"""Reading files as people save them, and writing files so that a failure damages nothing."""

import codecs
import os
import re
import stat
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sampler import limits
from sampler.errors import OutputError, SamplerError

PathLike = str | os.PathLike[str]
YAML_SUFFIXES = (".yaml", ".yml")
_NAME_KEPT = 40  # characters of a file's name that its temporary name keeps

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Turn the system's refusal to read `path` into a message that names it."""
    try:
        if stat.S_ISDIR(Path(path).stat().st_mode):
            raise SamplerError(f"{path}: this is a folder, not a file")
        yield
    except FileNotFoundError:
        raise SamplerError(f"{path}: no such file") from None
    except OSError as error:
        raise SamplerError(f"{path}: cannot be read: {error.strerror or error}") from None


def read_bytes(path: PathLike, limit: int) -> bytes:
    with reading(path), Path(path).open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise SamplerError(f"{path}: larger than the limit of {limit // 2**20} MB")
    return data


def decode(data: bytes) -> str:
    """Text in a Unicode form, with or without a byte-order mark, or else in Windows-1252."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    for zeros, encoding in ((data[1::2], "utf-16-le"), (data[::2], "utf-16-be")):
        if len(data) > 3 and zeros.count(0) > 0.8 * len(zeros):
            return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def read_text(path: PathLike, limit: int = limits.TEXT_BYTES) -> str:
    """A text file in any common encoding, with its line ends made `\\n`."""
    text = re.sub(r"\r+\n|\r", "\n", decode(read_bytes(path, limit)))
    return text.rstrip("\x1a\0")  # DOS's end-of-file mark, and padding


def printable(text: str) -> str:
    """Text from a user's file, without the control characters that would steer a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)


def find(folder: Path, name: str) -> Path:
    """The file that `name` means from `folder`, forgiving backslashes, letter case and accent forms.

    The path is returned as written when nothing matches, so that opening it gives the error.
    """
    written = folder / name.replace("\\", "/").replace("\0", "\ufffd")
    with suppress(OSError):
        if written.exists():
            return written
        found = Path(written.anchor)
        for part in written.parts[bool(written.anchor) :]:
            if (found / part).exists():
                found /= part
            else:
                found = min(
                    (p for p in found.iterdir() if _fold(p.name) == _fold(part)), default=found / part
                )
        if found.exists():
            return found
    return written


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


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
