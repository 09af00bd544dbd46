"""Recovering the events of a MIDI track after bytes were lost from it or added to it.

After such a fault, keys and status bytes are read as delta times, and a song of minutes lasts for hours. The
most likely reading is found by a beam search for the cheapest path through the bytes. Long delta times,
invalid values and skipped bytes all add to the cost of a path.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache

from sampler.errors import Warn, counted
from sampler.song.messages import Meta, Status
from sampler.song.smf import (
    END_OF_TRACK_BYTES,
    SYSTEM_DATA_BYTES,
    DamageWarning,
    Evidence,
    MidiFile,
    read_events,
    read_quantity,
)

# All of these limits and costs are judgements. The costs have no unit.
_MAX_BYTES = 2**19  # The search would take too long on a longer track.
_DELTA_COST = 6  # A delta time costs this much, times log2(1 + its length in beats).
_MAX_DELTA_COST = 24.0
_INVALID_COST = 8.0  # for each value that a valid file cannot have
_STRAY_NOTE_OFF_COST = 3  # for a note-off on a channel that has few note-ons
# It is cheaper to read a bad value and a long rest after it than to skip them.
_SKIP_COST = _MAX_DELTA_COST + _INVALID_COST + 1
_MAX_SKIPPED = 4  # the most bytes that one step of the path may skip
_BEAM = 60.0  # A path is dropped if it costs this much more than the best one to the same byte.
_OVERRUN = 1.1  # A track that is this many times as long as another outlasts it.
_SMPTE_BEAT_TICKS = 480  # SMPTE time has no beats, so beats of this length are assumed.

ParserState = tuple[int, int]
"""A state of the parser: a byte offset, and the number of data bytes that the running status takes."""


def repair_tracks(midi_file: MidiFile, faults: Iterable[str], warn: Warn) -> MidiFile:
    """Return a MIDI file with the tracks realigned that have lost or gained bytes.

    `faults` are the warnings from reading the file. The search may mistake a long rest for damage. So a track
    that parses to its stated end keeps its timing, whatever its values, and so does one whose only fault is
    its length. But a misread track may also fall back into step. It shows itself by outlasting the sound
    tracks, and by shrinking when it is realigned.
    """
    evidence: dict[int, set[Evidence]] = defaultdict(set)
    for fault in faults:
        if isinstance(fault, DamageWarning):
            evidence[fault.track].add(fault.evidence)
    tracks = list(midi_file.tracks)
    beat_ticks = _SMPTE_BEAT_TICKS if midi_file.division >> 15 else midi_file.division

    @cache
    def sound_ticks() -> int:
        return max((_end_tick(t) for n, t in enumerate(tracks, 1) if n not in evidence), default=0)

    for number, kinds in sorted(evidence.items()):
        if number > midi_file.declared_tracks > 0:
            tracks[number - 1] = b"\0" + END_OF_TRACK_BYTES
            warn(f"skipped track {number}, which is damaged and which the header does not count")
            continue
        track = tracks[number - 1]
        is_certain = Evidence.OUT_OF_STEP in kinds or kinds >= {Evidence.BAD_VALUE, Evidence.BAD_LENGTH}
        if is_certain or (Evidence.BAD_VALUE in kinds and _end_tick(track) > _OVERRUN * sound_ticks()):
            realigned = _realign_track(track, beat_ticks)
            if realigned != track and (is_certain or _end_tick(track) > _OVERRUN * _end_tick(realigned)):
                tracks[number - 1], lost = realigned, counted(len(track) - len(realigned), "byte")
                warn(f"track {number} is damaged: skipped {lost} to find its events again")
    return midi_file._replace(tracks=tracks)


def _end_tick(track: bytes) -> int:
    return max((event.tick for event in read_events(track, 0, lambda _: None)), default=0)


def _realign_track(data: bytes, beat_ticks: int) -> bytes:
    """Return a damaged MIDI track without the leftover bytes of its broken events.

    `beat_ticks` is the length of a quarter note in ticks. A track over 512 KB is returned unchanged.
    """
    if len(data) > _MAX_BYTES:
        return data
    # For each state: the least cost to reach it, the state before, and whether the bytes between are kept.
    best: dict[ParserState, tuple[float, ParserState, bool]] = {(0, 0): (0.0, (0, 0), True)}
    # The first byte of a long delta time looks like a note-off status, but usually for a channel that has no
    # note-ons. Such statuses are suspect.
    suspects = {
        Status.NOTE_OFF + n
        for n in range(16)
        if data.count(Status.NOTE_ON + n) < data.count(Status.NOTE_OFF + n) / 2
    }
    for at in range(len(data)):
        here = [(best[at, data_bytes][0], data_bytes) for data_bytes in range(3) if (at, data_bytes) in best]
        for cost, data_bytes in here:
            if cost < min(here)[0] + _BEAM:
                for state, step_cost, kept in _transitions(data, at, data_bytes, beat_ticks, suspects):
                    if state not in best or cost + step_cost < best[state][0]:
                        best[state] = cost + step_cost, (at, data_bytes), kept
    state = min((state for state in best if state[0] == len(data)), key=lambda state: best[state][0])
    pieces = []
    while state[0]:
        _, before, kept = best[state]
        pieces.append(data[before[0] : state[0]] if kept else b"")
        state = before
    return b"".join(reversed(pieces))


def _transitions(
    data: bytes, start: int, data_bytes: int, beat_ticks: int, suspects: set[int]
) -> Iterator[tuple[ParserState, float, bool]]:
    """Yield each way to go on parsing a MIDI track from byte `start`: skip bytes, or read one event.

    Each item is the next state, the cost of the step, and whether the bytes passed over are kept as an event.
    """
    for skipped in range(1, min(_MAX_SKIPPED, len(data) - start) + 1):
        yield (start + skipped, data_bytes), _SKIP_COST + skipped, False
    try:
        delta, at = read_quantity(data, start)
        status, cost = data[at], min(_DELTA_COST * math.log2(1 + delta / beat_ticks), _MAX_DELTA_COST)
        if status in (Status.META, Status.SYSEX, Status.ESCAPE):
            length, body = read_quantity(data, at + 1 + (status == Status.META))
            ends_track = data[at + 1] == Meta.END_OF_TRACK and status == Status.META
            end, cost = body + length, cost + _INVALID_COST * (ends_track and length > 0)
            if status != Status.META and data[end - 1] != Status.ESCAPE:
                cost += length  # Otherwise any stray F0 could swallow the bytes after it at no cost.
            elif data[at + 1] > 127 and status == Status.META:
                return
        elif status < Status.SYSEX and (status > 127 or data_bytes):
            if status > 127:
                data_bytes = 1 if Status.PROGRAM_CHANGE <= status < Status.PITCH_BEND else 2
            end = at + data_bytes + (status > 127)
            invalid_bytes = sum(data[offset] > 127 for offset in range(end - data_bytes, end))
            cost += _INVALID_COST * invalid_bytes + _STRAY_NOTE_OFF_COST * (status in suspects)
        elif status > Status.SYSEX:
            end, cost = at + 1 + SYSTEM_DATA_BYTES.get(status, 0), cost + _INVALID_COST
        else:
            return
    except IndexError:
        end = len(data) + 1
    if end <= len(data):
        yield (end, data_bytes), cost, True
    elif len(data) - start <= _MAX_SKIPPED and not data.endswith(END_OF_TRACK_BYTES):
        # The track is only truncated, so its last, incomplete event is kept.
        yield (len(data), data_bytes), 0.0, True
