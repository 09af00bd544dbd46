"""Finding the files, and those among them that are one performance from several microphones."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sampler.authoring.new.drums import drum_piece
from sampler.authoring.new.names import Label, read_label, words
from sampler.authoring.new.review import OTHER_KIND, Review
from sampler.bank.model import Sample
from sampler.bank.samples import open_sample
from sampler.dsp import Audio
from sampler.errors import SamplerError, Warn

# Of one recording in several formats, the first of these is kept.
_SUFFIXES = [f".{s}" for s in "wav wave flac aif aiff aifc w64 caf au m4a mp4 aac ogg opus mp3".split()]  # noqa: SIM905
_MICROPHONE = re.compile(
    r"\b(mic (\d+|[a-d])|(close|near|spot|direct|di|amp|cab|main|mid|decca|tree|room|hall|far|distant|amb"
    r"|ambient|ambience|oh|overheads?|top|bottom|front|rear|condenser|cnd|dnm|ribbon)( mics?)?)\b"
)
_SIDE = re.compile(r"\b(l|r|left|right)\b")
_PADDING_S = 0.1  # what an encoder may add
_PANS = {"l": -1, "r": 1}


class Track(NamedTuple):
    path: Path
    sample: Sample
    layer: str = ""  # its microphone and side
    pan: int = 0


class Recording(NamedTuple):
    name: str  # for messages
    label: Label
    tracks: tuple[Track, ...]

    def read(self, warn: Warn) -> Audio:
        """The tracks together."""
        if len(self.tracks) == 1:
            return self.tracks[0].sample.read(warn)
        mix = np.zeros((2, max(track.sample.frames for track in self.tracks)), np.float32)
        for track in self.tracks:
            channels = slice(max(track.pan, 0), 2 + min(track.pan, 0))
            mix[channels, : track.sample.frames] += track.sample.read(warn)[: 2 - abs(track.pan)]
        return mix


class _File(NamedTuple):
    track: Track
    parts: tuple[str, ...]  # of its path, from the folder that was given
    text: str  # the words of each of those, with a slash between


def find_recordings(paths: Sequence[Path], base: Path, review: Review) -> list[Recording]:
    files = []
    for path in dict.fromkeys(path for given in paths for path in _audio_files(given, review)):
        parts = Path(os.path.relpath(path, base)).parts
        try:
            path.as_posix().encode()
            text = "/".join(map(words, (*parts[:-1], path.stem)))
            files.append(_File(Track(path, open_sample(path)), parts, text))
        except UnicodeError:
            review.leave_out([str(path)], "the name is not valid text")
        except SamplerError as error:
            if path in paths:
                raise
            review.leave_out([str(path)], str(error).removeprefix(f"{path}: "))
    forte = any(re.search(r"\b(mezzo ?)?forte\b", file.text) for file in files)
    found = []
    for text, group in _performances(list(_without_copies(files, review)), review):
        label = read_label(group[0].parts[:-1], text.split("/"), forte)
        found.append(Recording(str(group[0].track.path), label, tuple(file.track for file in group)))
    return sorted(found, key=lambda recording: re.sub(r"\d+", lambda m: m[0].zfill(12), recording.name))


def _audio_files(path: Path, review: Review) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return

    def unreadable(error: OSError) -> None:
        review.leave_out([error.filename], f"cannot be read: {error.strerror}")

    for parent, folders, names in os.walk(path, onerror=unreadable):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        links = [str(Path(parent, name)) for name in folders if Path(parent, name).is_symlink()]
        review.leave_out(links, "links to folders are not followed")
        files = [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
        audio = [file for file in files if file.suffix.lower() in _SUFFIXES]
        review.leave_out(sorted(file.name for file in {*files} - {*audio}), OTHER_KIND, sure=True)
        yield from audio


def _without_copies(files: list[_File], review: Review) -> Iterator[_File]:
    kept: dict[Path, Sample] = {}
    for file in sorted(files, key=lambda file: _format_rank(file.track.path)):
        sample = file.track.sample
        best = kept.setdefault(file.track.path.with_suffix(""), sample)
        if best is not sample and abs(best.frames / best.rate - sample.frames / sample.rate) < _PADDING_S:
            review.leave_out([str(file.track.path)], "a copy in another format", sure=True)
        else:
            yield file


def _format_rank(path: Path) -> int:
    return [*_SUFFIXES, path.suffix.lower()].index(path.suffix.lower())


def _performances(files: list[_File], review: Review) -> Iterator[tuple[str, list[_File]]]:
    """The files that sound together, with the words that they share."""
    shared, groups = _multitracks(files), defaultdict(list)
    for file in files:
        text = shared.get(file.parts) or _SIDE.sub("", _MICROPHONE.sub("", file.text))
        own = file.text[len(text) :] if file.parts in shared else file.text
        side = _SIDE.findall(own)[-1:]
        layer = [match[0] for match in _MICROPHONE.finditer(own)] + side
        if file.parts in shared and not _MICROPHONE.search(own):
            layer, side = own.split(), []
        if file.parts in shared and not _is_wanted(text, own):
            review.leave_out([str(file.track.path)], "another drum's microphone", sure=True)
            continue
        track = file.track._replace(layer=" ".join(layer), pan=_PANS[side[0][0]] if side else 0)
        groups["/".join(" ".join(part.split()) for part in text.split("/"))].append(
            file._replace(track=track)
        )
    for text, group in groups.items():
        if group[0].parts in shared or _together(text, [file.track for file in group]):
            yield text, group
        else:
            yield from ((f.text, [f._replace(track=Track(f.track.path, f.track.sample))]) for f in group)


def _together(text: str, tracks: list[Track]) -> bool:
    """L and R may also be a drummer's hands, and "mid" a tom."""
    samples = [track.sample for track in tracks]
    if not 1 < len(tracks) == len({track.layer for track in tracks}) or len({s.rate for s in samples}) > 1:
        return False
    if not text.strip("/") and not all(len(track.layer) > 1 for track in tracks):
        return False
    if len({sample.frames for sample in samples}) == 1:
        return True
    if all(_MICROPHONE.search(track.layer) for track in tracks):
        return True
    return all(track.pan and track.sample.channels == 1 for track in tracks) and not drum_piece(text)


def _multitracks(files: list[_File]) -> dict[tuple[str, ...], str]:
    """A kit's microphones are named after its drums, so only their equal lengths show them for what they are.

    This gives the words that each such file shares with the others of its hit.
    """
    by_length = defaultdict(list)
    for file in files:
        by_length[file.parts[:-1], file.track.sample.frames].append(file)
    hits = []
    for group in by_length.values():
        columns = zip(*(file.text.split(" ") for file in group), strict=False)
        common = " ".join(column[0] for column in takewhile(lambda column: len(set(column)) == 1, columns))
        rests = frozenset(file.text[len(common) :] for file in group)
        if drum_piece(common) and len({drum_piece(rest) for rest in rests}) > 2:
            hits.append((group, common, rests))
    repeats = Counter(rests for _, _, rests in hits)
    return {file.parts: common for group, common, rests in hits if repeats[rests] > 1 for file in group}


def _is_wanted(drum: str, microphone: str) -> bool:
    """The room's microphones, and the drum's own."""
    rest = _SIDE.sub("", _MICROPHONE.sub("", microphone)).strip()
    return not rest or (rest if _MICROPHONE.search(microphone) else microphone.strip()) in drum
