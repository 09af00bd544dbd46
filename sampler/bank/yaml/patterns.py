"""Finding the audio files that a folder or a glob in a YAML bank stands for."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path

from sampler.bank.model import BankFile
from sampler.errors import SamplerError
from sampler.io.files import PathLike, find_file
from sampler.io.pages import INDEX, MEDIA
from sampler.io.writing import has_mark

# If one recording exists in several formats, the earliest in this list is taken.
AUDIO_SUFFIXES = [f".{s}" for s in "wav wave flac aif aiff aifc w64 caf au m4a mp4 aac ogg opus mp3".split()]  # noqa: SIM905


def is_pattern(path: Path, name: str) -> bool:
    """Return whether `name`, which `find_file` has turned into `path`, is a folder or a glob."""
    # The methods of Path raise for a name that is too long.
    return os.path.isdir(path) or (bool(re.search(r"[*?[]", name)) and not os.path.lexists(path))  # noqa: PTH112


def find_audio_files(pattern: Path) -> tuple[Path, list[str], list[Path]]:
    """Find the audio files in a folder, or those that a glob matches, or raise `SamplerError` for none.

    Return the folder at which `pattern` starts, its other parts, and the files with numbers in numeric order.
    Letter case is ignored, hidden files are skipped, and `**` stands for any depth of folders.
    """
    base, parts = _split(pattern)
    try:
        matches = [p for p in _matches(base, parts or ["*"]) if p.suffix.lower() in AUDIO_SUFFIXES]
        has_folders = not parts and any(path.is_dir() for path in _visible(base))
    except OSError as error:
        raise SamplerError(f"{error.filename}: cannot be read: {error.strerror}") from None
    best: dict[Path, Path] = {}
    for path in sorted(matches, key=lambda path: AUDIO_SUFFIXES.index(path.suffix.lower())):
        best.setdefault(path.with_suffix(""), path)
    if not best:
        hint = "; end it with /** to search its subfolders too" * has_folders
        raise SamplerError(f"{pattern}: {'matches no audio file' if parts else 'holds no audio files'}{hint}")
    return base, parts, sorted(best.values(), key=_numeric_order)


def check_not_covered(output: PathLike, layers: Iterable[BankFile]) -> None:
    """Raise `SamplerError` if a folder or a glob of a bank would take a new file for a sample."""
    for layer in layers:
        for _, _, name, target in layer.source.references if layer.source else ():
            if isinstance(target, Path) and is_pattern(target, name) and _would_match(target, Path(output)):
                raise SamplerError(
                    f'{output}: would become a sample of the bank, by "{name}"; write it elsewhere'
                )


def _would_match(pattern: Path, path: Path) -> bool:
    """Return whether a folder or a glob would take in the file `path`, which need not exist yet."""

    def matches(names: Sequence[str], parts: Sequence[str]) -> bool:
        if not (names and parts) or is_hidden(names[0]):
            return not (names or parts)
        if parts[0] == "**":
            return matches(names, parts[1:] or ["*"]) or matches(names[1:], parts)
        return _name_matches(names[0], parts[0]) and matches(names[1:], parts[1:])

    base, parts = _split(pattern)
    base, path = Path(os.path.realpath(base)), Path(os.path.realpath(path))
    is_audio = path.suffix.lower() in AUDIO_SUFFIXES
    return is_audio and path.is_relative_to(base) and matches(path.relative_to(base).parts, parts or ["*"])


def is_own_output(folder: Path) -> bool:
    """Return whether a folder holds the audio of one of our pages, or the samples of an SFZ export."""
    is_media = folder.name == MEDIA and has_mark(folder.parent / INDEX)
    return is_media or any(map(has_mark, islice(folder.glob("key???-vel???-*.wav"), 1)))


def _split(pattern: Path) -> tuple[Path, list[str]]:
    """Return the existing folder at which `pattern` starts, and its other parts."""
    folder, parts = pattern, list[str]()
    while not os.path.isdir(base := find_file(Path(), str(folder))) and folder != folder.parent:  # noqa: PTH112
        folder, parts = folder.parent, [folder.name, *parts]
    return base, parts


def _name_matches(name: str, part: str) -> bool:
    return _folded(name) == _folded(part) or fnmatchcase(_folded(name), _folded(part))


def is_hidden(name: str) -> bool:
    """Return whether a file or folder is hidden, or is the extra folder that macOS puts in a ZIP file."""
    return name.startswith((".", "__MACOSX"))


def _matches(folder: Path, parts: Sequence[str]) -> Iterator[Path]:
    first, *rest = parts
    if first == "**":
        yield from _matches(folder, rest or ["*"])
    for path in _visible(folder):
        if path.is_dir() and is_own_output(path):
            continue
        if first == "**":
            # A link to a folder could lead in a circle.
            yield from _matches(path, parts) if path.is_dir() and not path.is_symlink() else ()
        elif _name_matches(path.name, first):
            yield from (_matches(path, rest) if rest else ()) if path.is_dir() else [path] * (not rest)


def _visible(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not is_hidden(path.name))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _numeric_order(path: Path) -> str:
    return re.sub(r"[0-9]+", lambda number: number[0].zfill(12), path.as_posix().casefold())
