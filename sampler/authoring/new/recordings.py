"""Find the audio files, and group those that are one performance recorded by several microphones."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sampler.authoring.new.drums import drum_piece
from sampler.authoring.new.review import NOT_AUDIO, Review
from sampler.bank.model import Sample
from sampler.bank.names import NameHints, read_hints, split_words
from sampler.bank.samples import open_sample
from sampler.bank.yaml.patterns import AUDIO_SUFFIXES, is_hidden, is_own_output
from sampler.dsp import Planar
from sampler.errors import SamplerError, Warn

_MICROPHONE = re.compile(
    r"\b(mic (\d+|[a-d])|(close|near|spot|direct|di|amp|cab|main|mid|decca|tree|room|hall|far|distant|amb"
    r"|ambient|ambience|oh|overheads?|top|bottom|front|rear|condenser|cnd|dnm|ribbon)( mics?)?)\b"
)
_SIDE = re.compile(r"\b(l|r|left|right)\b")
# An encoder may pad a file, so copies may differ in length by this much. The value is a judgement.
_PADDING_S = 0.1
_PANS = {"l": -1, "r": 1}


class MicrophoneTrack(NamedTuple):
    """One audio file of a recording, from one microphone or one side of a stereo pair."""

    path: Path
    sample: Sample
    layer: str = ""  # the name of its microphone and side, which becomes its `layer` in the bank
    pan: int = 0  # -1 for a left side, 1 for a right side


class SourceRecording(NamedTuple):
    """One performance given to `bank new`: the files that sound together, and the hints in their names."""

    name: str  # for messages
    hints: NameHints
    tracks: tuple[MicrophoneTrack, ...]

    @property
    def length_s(self) -> float:
        """The length of the recording's first file."""
        return self.tracks[0].sample.frames / self.tracks[0].sample.rate

    def read(self, warn: Warn) -> Planar:
        """Read a recording's audio, and return it as (channels, frames).

        Several tracks are panned and mixed to stereo.
        """
        if len(self.tracks) == 1:
            return self.tracks[0].sample.read(warn)
        mix = np.zeros((2, max(track.sample.frames for track in self.tracks)), np.float32)
        for track in self.tracks:
            channels = slice(max(track.pan, 0), 2 + min(track.pan, 0))
            mix[channels, : track.sample.frames] += track.sample.read(warn)[: 2 - abs(track.pan)]
        return mix


class _FoundFile(NamedTuple):
    """An audio file that was found, with the parts and the words of its path."""

    track: MicrophoneTrack
    parts: tuple[str, ...]  # the folders and the file name, relative to the folder that was given
    text: str  # the words of each part, with slashes between the parts


def find_recordings(
    paths: Sequence[Path], base: Path, review: Review, *, keep_order: bool
) -> list[SourceRecording]:
    """Return the recordings in `paths`, which are folders or files, sorted by name and by any numbers in it.

    With `keep_order`, they follow `paths` first. Only the names below the folder `base` are read for hints. A
    file that cannot be used is listed in `review`, but an unreadable file that is itself one of `paths`
    raises SamplerError.
    """
    files = []
    order = {path: n * keep_order for n, given in enumerate(paths) for path in _audio_files(given, review)}
    for path in order:
        whole = Path(os.path.abspath(path))  # noqa: PTH100
        parts = whole.relative_to(base).parts if whole.is_relative_to(base) else whole.parts[-2:]
        try:
            path.as_posix().encode()
            text = "/".join(map(split_words, (*parts[:-1], path.stem)))
            files.append(_FoundFile(MicrophoneTrack(path, open_sample(path)), parts, text))
        except UnicodeError:
            review.leave_out([str(path)], "the name is not valid text")
        except SamplerError as error:
            if path in paths:
                raise
            review.leave_out([str(path)], str(error).removeprefix(f"{path}: "))
    forte = any(re.search(r"\b(mezzo ?)?forte\b", file.text) for file in files)
    found = []
    for text, group in _group_performances(list(_without_copies(files, review)), review):
        hints = read_hints(group[0].parts[:-1], text.split("/"), forte)
        found.append(SourceRecording(str(group[0].track.path), hints, tuple(file.track for file in group)))
    return sorted(
        found, key=lambda r: (order[r.tracks[0].path], re.sub(r"\d+", lambda m: m[0].zfill(12), r.name))
    )


def _audio_files(path: Path, review: Review) -> Iterator[Path]:
    """Yield `path` if it is not a folder, or else every audio file under it that is not hidden."""
    if not path.is_dir():
        yield path
        return

    def unreadable(error: OSError) -> None:
        review.leave_out([error.filename], f"cannot be read: {error.strerror}")

    for parent, folders, names in os.walk(path, onerror=unreadable):
        folders[:] = sorted(name for name in folders if not is_hidden(name))
        outputs = [name for name in folders if is_own_output(Path(parent, name))]
        review.leave_out((str(Path(parent, name)) for name in outputs), "made by sampler", sure=True)
        folders[:] = [name for name in folders if name not in outputs]
        links = [str(Path(parent, name)) for name in folders if Path(parent, name).is_symlink()]
        review.leave_out(links, "links to folders are not followed")
        files = [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
        audio = [file for file in files if file.suffix.lower() in AUDIO_SUFFIXES]
        review.leave_out(sorted(file.name for file in {*files} - {*audio}), NOT_AUDIO, sure=True)
        yield from audio


def _without_copies(files: list[_FoundFile], review: Review) -> Iterator[_FoundFile]:
    """Yield the files, except for copies in a less preferred format that have the same name and length."""
    kept: dict[Path, Sample] = {}
    for file in sorted(files, key=lambda file: _format_rank(file.track.path)):
        sample = file.track.sample
        best = kept.setdefault(file.track.path.with_suffix(""), sample)
        if best is not sample and abs(best.frames / best.rate - sample.frames / sample.rate) < _PADDING_S:
            review.leave_out([str(file.track.path)], "a copy in another format", sure=True)
        else:
            yield file


def _format_rank(path: Path) -> int:
    return [*AUDIO_SUFFIXES, path.suffix.lower()].index(path.suffix.lower())


def _group_performances(files: list[_FoundFile], review: Review) -> Iterator[tuple[str, list[_FoundFile]]]:
    """Group audio files that are microphones of one performance, and yield each (shared path words, files).

    Each file's track gets its layer name and pan here. A file that belongs with no other is a group of one.
    """
    multitracks, groups = _find_multitracks(files), defaultdict(list)
    for file in files:
        text = multitracks.get(file.parts) or _SIDE.sub("", _MICROPHONE.sub("", file.text))
        own_words = file.text[len(text) :] if file.parts in multitracks else file.text
        side = _SIDE.findall(own_words)[-1:]
        layer = [match[0] for match in _MICROPHONE.finditer(own_words)] + side
        if file.parts in multitracks and not _MICROPHONE.search(own_words):
            layer, side = own_words.split(), []
        if file.parts in multitracks and not _is_wanted_microphone(text, own_words):
            review.leave_out([str(file.track.path)], "another drum's microphone", sure=True)
            continue
        track = file.track._replace(layer=" ".join(layer), pan=_PANS[side[0][0]] if side else 0)
        groups["/".join(" ".join(part.split()) for part in text.split("/"))].append(
            file._replace(track=track)
        )
    for text, group in groups.items():
        if group[0].parts in multitracks or _are_one_performance(text, [file.track for file in group]):
            yield text, group
        else:
            yield from (
                (f.text, [f._replace(track=MicrophoneTrack(f.track.path, f.track.sample))]) for f in group
            )


def _are_one_performance(text: str, tracks: list[MicrophoneTrack]) -> bool:
    """Return whether tracks whose names differ only in microphone or side words are really one performance.

    The words alone do not prove it: L and R may be a drummer's hands, and "mid" may be a tom.
    """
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


def _find_multitracks(files: list[_FoundFile]) -> dict[tuple[str, ...], str]:
    """Find the files that are one drum hit on several microphones, and return the words that each hit's files
    share.

    The result is keyed by the parts of each file's path. A kit's microphones are named after its drums, so
    such files look like different drums. Only their equal lengths show that they are one hit.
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


def _is_wanted_microphone(drum: str, microphone: str) -> bool:
    """Return whether to keep a microphone's track of a drum: true for room microphones and the drum's own."""
    rest = _SIDE.sub("", _MICROPHONE.sub("", microphone)).strip()
    return not rest or (rest if _MICROPHONE.search(microphone) else microphone.strip()) in drum
