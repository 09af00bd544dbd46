"""Finding the songs of a batch, and giving each one an output name of its own."""

import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count
from pathlib import Path

from sampler.errors import SamplerError, Warn

SONG_SUFFIXES = (".mid", ".midi", ".kar", ".rmi", ".smf", ".xmf", ".mxmf")


def find_songs(sources: Sequence[Path], warn: Warn) -> dict[Path, Path]:
    """Return the songs among the files and folders in `sources`, each with its path within its folder.

    If there are several folders, those relative paths begin with the folder's name.
    """
    songs: dict[Path, Path] = {}
    many_trees = sum(map(os.path.isdir, sources)) > 1
    for source in sources:
        found = {source: Path(source.name or "song")}
        if os.path.isdir(source):  # noqa: PTH112  Path.is_dir raises for a name that is too long
            top = Path(source.resolve().name if many_trees else "")
            found = {song: top / song.relative_to(source) for song in _walk_songs(source, warn)}
            if not found:
                raise SamplerError(f"{source}: holds no songs ({', '.join(SONG_SUFFIXES)})")
        for song, relative_path in found.items():
            songs.setdefault(song, relative_path)
    return songs


def make_distinct_names(paths: Iterable[Path]) -> Iterator[Path]:
    """Yield each path without its extension, changed where necessary so that no two are the same.

    A path whose name is taken, in any letter case, keeps its extension, or failing that gets a number.
    """
    taken: set[str] = set()
    for path in paths:
        numbered = (path.with_name(f"{path.stem}-{number}") for number in count(2))
        names = chain([path.with_name(path.stem), path], numbered)
        free = next(name for name in names if str(name).casefold() not in taken)
        taken.add(str(free).casefold())
        yield free


def _walk_songs(folder: Path, warn: Warn) -> Iterator[Path]:
    """Yield the song files in a folder and in all of its subfolders, in sorted order.

    A link to a folder is followed, unless its target overlaps a folder that is searched anyway.
    """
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
            # macOS keeps a file's metadata in another file whose name begins with "._".
            if name.lower().endswith(SONG_SUFFIXES) and not name.startswith("._"):
                yield Path(parent, name)
