"""Finding the events of a track again after bytes were lost or added.

From there on, keys and statuses are read as delta times, and a song of minutes lasts for hours. The likeliest
reading is the cheapest path through the bytes: long waits, impossible values and skipped bytes all cost.
"""

import math
from collections.abc import Iterator

from sampler.song.messages import Meta, Status
from sampler.song.smf import END, SYSTEM_DATA_BYTES, quantity

_MAX_BYTES = 2**19  # a longer track would take too long
_MAX_WAIT, _IMPOSSIBLE, _SKIP = 24.0, 8.0, 26.0  # so that no true event is ever cheaper to skip
_MAX_SKIPPED, _BEAM = 4, 60.0
State = tuple[int, int]  # a place, and the data bytes of the running status


def realigned(data: bytes, beat: int) -> bytes:
    """The track without the bytes that are left of its broken events. `beat` is in ticks."""
    if len(data) > _MAX_BYTES:
        return data
    best: dict[State, tuple[float, State, bool]] = {(0, 0): (0.0, (0, 0), True)}
    # A delta time's first byte looks like a note-off, but mostly for a channel that has no note-ons.
    strays = {
        Status.NOTE_OFF + n
        for n in range(16)
        if data.count(Status.NOTE_ON + n) < data.count(Status.NOTE_OFF + n) / 2
    }
    for at in range(len(data)):
        here = [(best[at, size][0], size) for size in range(3) if (at, size) in best]
        for cost, size in here:
            if cost < min(here)[0] + _BEAM:
                for state, more, kept in _steps(data, at, size, beat, strays):
                    if state not in best or cost + more < best[state][0]:
                        best[state] = cost + more, (at, size), kept
    state = min((state for state in best if state[0] == len(data)), key=lambda state: best[state][0])
    pieces = []
    while state[0]:
        _, before, kept = best[state]
        pieces.append(data[before[0] : state[0]] if kept else b"")
        state = before
    return b"".join(reversed(pieces))


def _steps(
    data: bytes, start: int, size: int, beat: int, strays: set[int]
) -> Iterator[tuple[State, float, bool]]:
    """Where one can get to, at what cost, and whether the bytes on the way are an event."""
    for skipped in range(1, min(_MAX_SKIPPED, len(data) - start) + 1):
        yield (start + skipped, size), _SKIP + skipped, False
    try:
        delta, at = quantity(data, start)
        status, cost = data[at], min(6 * math.log2(1 + delta / beat), _MAX_WAIT)
        if status in (Status.META, Status.SYSEX, Status.ESCAPE):
            length, body = quantity(data, at + 1 + (status == Status.META))
            ends = data[at + 1] == Meta.END_OF_TRACK and status == Status.META
            end, cost = body + length, cost + _IMPOSSIBLE * (ends and length > 0)
            if status != Status.META and data[end - 1] != Status.ESCAPE:
                cost += length  # or else any stray F0 would swallow what follows for nothing
            elif data[at + 1] > 127 and status == Status.META:
                return
        elif status < Status.SYSEX and (status > 127 or size):
            size = (1 if Status.PROGRAM <= status < Status.BEND else 2) if status > 127 else size
            end = at + size + (status > 127)
            cost += _IMPOSSIBLE * sum(data[place] > 127 for place in range(end - size, end)) + 3 * (
                status in strays
            )
        elif status > Status.SYSEX:
            end, cost = at + 1 + SYSTEM_DATA_BYTES.get(status, 0), cost + 2 * _IMPOSSIBLE
        else:
            return
    except IndexError:
        end = len(data) + 1
    if end <= len(data):
        yield (end, size), cost, True
    elif len(data) - start <= _MAX_SKIPPED and not data.endswith(END):  # it is only cut short
        yield (len(data), size), 0.0, True
