"""Working out the roots, drum keys and velocity layers of the samples that a YAML bank only names.

This runs each time that the bank is loaded, so it analyses as little audio as it can. `bank new` does the
same work thoroughly, and once. The thresholds here are judgements.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sampler.bank.model import MIDI_RANGE, Sample
from sampler.bank.names import NameHints, named_ranks, read_hints, split_words
from sampler.bank.samples import read_sampler_chunk
from sampler.bank.yaml.values import ParsedMapping
from sampler.errors import DebugMessage, SamplerError, Warn
from sampler.midi import note_name, parse_drum
from sampler.threads import lazy

_PROBES = 5  # this many of the files are analysed to check the notes or numbers in their names
_MIN_AGREEMENT = 0.6  # the share of the analysed notes that must confirm a way of reading the names
_FIRST_DRUM_KEY = 36


@dataclass(eq=False)
class NamedSample:
    """A recording whose entry in `samples` is still to be completed."""

    entry: ParsedMapping
    sample: Sample
    name: str  # its path below the folder that the bank names, without the extension

    @lazy
    def hints(self) -> NameHints:
        """What the file's name says."""
        parts = self.name.split("/")
        return read_hints(parts[:-1], [split_words(part) for part in parts])

    @lazy
    def stored_root(self) -> float | None:
        """The root that the file stores, if any."""
        return read_sampler_chunk(self.sample.path).root if self.sample.path else None

    @property
    def is_placed(self) -> bool:
        """Whether the entry has a root or a key, or is a release sample, which needs neither."""
        return "root" in self.entry or "key" in self.entry or not _is_note(self)

    @property
    def lacks_root(self) -> bool:
        """Whether a file that is listed by itself is to be completed.

        A bare name always is. A mapping is only if it has no other root, and its file's name holds a note.
        """
        if self.entry.is_bare or self.is_placed:
            return self.entry.is_bare
        return self.stored_root is None and self.hints.key is not None

    @lazy
    def detected(self) -> float | None:
        """The pitch of the audio as a fractional MIDI key, or None if it has none or cannot be read."""
        from sampler.pitch import root_key

        with suppress(SamplerError):
            return root_key(self.sample.read(lambda _: None).T, self.sample.rate)
        return None


def complete_entries(samples: Sequence[NamedSample], drums: bool, warn: Warn) -> None:
    """Give each entry of one instrument the `root` or `key`, `velocities` and `trigger` that it lacks.

    An entry stays without a root if neither its name, its audio nor its file gives one.
    """
    notes = [each for each in samples if not each.hints.release] or samples
    for each in set(samples) - set(notes):
        each.entry.setdefault("trigger", "release")
    unplaced = [each for each in samples if not {"root", "key"} & each.entry.keys()]
    _choose_drum_keys([each for each in unplaced if drums and "keys" not in each.entry], warn)
    _choose_roots([each for each in unplaced if "key" not in each.entry], warn)
    _split_velocities([each for each in samples if "velocities" not in each.entry])
    articulations = {each.hints.articulation for each in notes if "switch" not in each.entry}
    if len(articulations) > 1 and not drums:
        warn(f"its files mix articulations ({', '.join(sorted(articulations))}); `bank new` separates them")


def _is_note(sample: NamedSample) -> bool:
    return bool(sample.entry.get("trigger") != "release")


def _common_offset(pairs: Sequence[tuple[float, float]]) -> int | None:
    """Return the semitones by which most (written, detected) pairs of keys differ, or None if they vary.

    Any difference but 0 needs several keys to rule out chance: two for whole octaves, and otherwise three.
    """
    for offset, count in Counter(round(detected - written) for written, detected in pairs).most_common(1):
        keys = {written for written, detected in pairs if round(detected - written) == offset}
        if count >= _MIN_AGREEMENT * len(pairs) and len(keys) > (offset != 0) + (offset % 12 != 0):
            return offset
    return None


def _probed_offset(written: Mapping[NamedSample, float]) -> int | None:
    """Return how far the samples sound from their `written` keys, judging by a few of them, or None."""
    by_key = sorted({key: each for each, key in written.items() if _is_note(each)}.items())
    # The probes avoid the two ends of the range, where pitches are hardest to detect.
    probes = dict(by_key[(2 * n + 1) * len(by_key) // (2 * _PROBES)] for n in range(_PROBES) if by_key)
    return _common_offset([(key, each.detected) for key, each in probes.items() if each.detected])


def _choose_roots(samples: Sequence[NamedSample], warn: Warn) -> None:
    """Take each root from the note in its file's name, in the octave that is heard, or from its audio."""
    named = {each: each.hints.key for each in samples if each.hints.key is not None}
    if offset := _probed_offset(named) or 0:
        warn(DebugMessage(f"its files sound {offset:+} semitones from their names, so the roots were moved"))
    roots = _roots_without_note_names([each for each in samples if each not in named])
    for each, root in (roots | {each: key + offset for each, key in named.items()}).items():
        if root is not None and 0 <= root <= 127:
            each.entry["root"] = root


def _roots_without_note_names(samples: Sequence[NamedSample]) -> dict[NamedSample, float | None]:
    """Return the roots of samples from the numbers in their names, their audio, or their stored roots.

    Numbers that prove to be MIDI keys are taken as they are. Numbers that only rise with the keys may skip
    some, so they merely fill in where no pitch is found, and mend a pitch that is wrong by whole octaves.
    """
    expected: dict[NamedSample, float] = {}
    for index in (-1, -2, 0):
        numbers = {s: s.hints.numbers[index] for s in samples if len(s.hints.numbers) >= max(-index, 1)}
        if (offset := _probed_offset(numbers)) is not None:
            expected = {each: number + offset for each, number in numbers.items()}
            break

    def root_of(sample: NamedSample) -> float | None:
        key = expected.get(sample)
        if not _is_note(sample) or (key is not None and offset == 0):
            return key
        if key is not None and sample.detected and (error := round(sample.detected - key)) % 12 == 0:
            return sample.detected - error
        return sample.detected or key or sample.stored_root

    return {each: root_of(each) for each in samples}


def _choose_drum_keys(samples: Sequence[NamedSample], warn: Warn) -> None:
    """Put each sample on the key of the drum or the note in its name, and the others on free keys."""
    for each in samples:
        if (key := _drum_in(each.name) or each.hints.key) is not None and 0 <= key <= 127:
            each.entry["key"] = round(key)
    taken = {each.entry.get("key") for each in samples}
    free = [key for key in (*MIDI_RANGE[_FIRST_DRUM_KEY:], *range(_FIRST_DRUM_KEY)) if key not in taken]
    placed = list(zip((each for each in samples if "key" not in each.entry), free, strict=False))
    for each, key in placed:
        each.entry["key"] = key
    if placed:
        shown = [f"{each.sample.name} on {note_name(key)} ({key})" for each, key in placed[:4]]
        warn(
            f"put the files that name no drum on free keys: {', '.join(shown + ['...'] * (len(placed) > 4))}"
        )


def _drum_in(name: str) -> int | None:
    """Return the key of the drum that a path names: by its longest run of words, and then by its last."""
    words = [word for part in Path(name).parts for word in split_words(part).split()]
    # A number after a drum's name is usually that of a round robin, but that of a tom chooses the tom.
    words = [
        w for w, before in zip(words, ["", *words], strict=False) if not w.isdecimal() or before == "tom"
    ]
    runs = (words[at : at + size] for size in (4, 3, 2, 1) for at in range(len(words) - size, -1, -1))
    return next(filter(None, (parse_drum(" ".join(run)) for run in runs)), None)


def _split_velocities(samples: Sequence[NamedSample]) -> None:
    """Share the velocities evenly among the samples of one key whose names give different dynamics."""
    groups: dict[str, list[NamedSample]] = defaultdict(list)
    for each in samples:
        root = each.entry.get("root")
        keys = [each.entry.get(key) for key in ("key", "keys", "layer", "trigger", "switch")]
        groups[str([round(root) if isinstance(root, int | float) else root, *keys])].append(each)
    for group in groups.values():
        ranks = named_ranks([each.hints for each in group])
        order = sorted(set(ranks.values()))
        for each in group if ranks else ():
            low, high = (128 * (order.index(ranks[each.hints]) + end) // len(order) for end in (0, 1))
            each.entry["velocities"] = range(low, high)
