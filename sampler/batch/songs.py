"""The songs of a batch, and a name of its own for each."""

import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count
from pathlib import Path

from sampler.errors import SamplerError, Warn

SONG_SUFFIXES = (".mid", ".midi", ".kar", ".rmi", ".smf")


def find_songs(sources: Sequence[Path], warn: Warn) -> dict[Path, Path]:
    """Each song, and its place in the tree that it came from."""
    songs: dict[Path, Path] = {}
    many_trees = sum(map(os.path.isdir, sources)) > 1
    for source in sources:
        found = {source: Path(source.name or "song")}
        if os.path.isdir(source):  # noqa: PTH112  Path.is_dir raises for a name that is too long
            top = Path(source.resolve().name if many_trees else "")
            found = {song: top / song.relative_to(source) for song in _walk(source, warn)}
            if not found:
                raise SamplerError(f"{source}: holds no songs ({', '.join(SONG_SUFFIXES)})")
        for song, place in found.items():
            songs.setdefault(song, place)
    return songs


def distinct(paths: Iterable[Path]) -> Iterator[Path]:
    """Each less its extension. A name that is taken, in any letter case, keeps that or gets a number."""
    taken: set[str] = set()
    for path in paths:
        numbered = (path.with_name(f"{path.stem}-{number}") for number in count(2))
        names = chain([path.with_name(path.stem), path], numbered)
        free = next(name for name in names if str(name).casefold() not in taken)
        taken.add(str(free).casefold())
        yield free


def _walk(folder: Path, warn: Warn) -> Iterator[Path]:
    """Links to folders are followed, unless they lead to where the search goes anyway."""
    searched = [folder.resolve()]
    for parent, folders, names in os.walk(
        folder, onerror=lambda error: warn(f"{error.filename}: {error.strerror}"), followlinks=True
    ):
        folders.sort()
        for link in [path for name in folders if (path := Path(parent, name)).is_symlink()]:
            target = link.resolve()
            if any(target.is_relative_to(other) or other.is_relative_to(target) for other in searched):
                folders.remove(link.name)
                warn(f"{link}: skipped a link to a folder that overlaps the others")
            else:
                searched.append(target)
        for name in sorted(names):
            if name.lower().endswith(SONG_SUFFIXES) and not name.startswith("._"):  # macOS's side files
                yield Path(parent, name)
