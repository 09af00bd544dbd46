"""Compare the start times of the notes in real MIDI files with mido's, and list the files that differ.

Usage: python benchmarks/song_reading.py FOLDER...

mido reads with `clip=True`. Each file that differs is printed with the warnings that may explain it.
"""

import sys
from collections import Counter
from pathlib import Path

import mido
import numpy as np
from common import print_row

import sampler

TOLERANCE_S = 1e-4


def mido_starts_s(path):
    """Return the time of each note-on as mido reads a file, or None if mido cannot read it or play it."""
    try:
        file = mido.MidiFile(path, clip=True)
    except Exception:  # mido raises many unrelated types.
        return None
    if file.type == 2 or file.ticks_per_beat <= 0:
        return None
    # This does what iterating over the file does, without the slow copy of each message.
    ticks, changes = [], [(0, 500_000)]
    for track in file.tracks:
        for tick, message in zip(np.cumsum([m.time for m in track]).tolist(), track, strict=True):
            if message.type == "note_on" and message.velocity:
                ticks.append(tick)
            elif message.type == "set_tempo":
                changes.append((tick, message.tempo))
    knots, tempos = np.array(sorted(changes, key=lambda change: change[0]), float).T
    knots = np.append(knots, max([knots[-1], *ticks]) + 1)
    times_s = np.append(0, np.cumsum(np.diff(knots) * tempos)) / 1e6 / file.ticks_per_beat
    return np.interp(sorted(ticks), knots, times_s)


def count_missing(times_s, among_s):
    """Return how many of the sorted `times_s` have no partner in the sorted `among_s`."""
    missing, at = 0, 0
    for time_s in times_s:
        while at < len(among_s) and among_s[at] < time_s - TOLERANCE_S:
            at += 1
        found = at < len(among_s) and among_s[at] <= time_s + TOLERANCE_S
        missing, at = missing + (not found), at + found
    return missing


def compare(path):
    """Return how a file compares, in a few words. If it differs, print how."""
    theirs = mido_starts_s(path)
    try:
        song = sampler.load_song(path)
    except sampler.SamplerError:
        return "neither reads" if theirs is None else "only mido reads"
    if theirs is None:
        return "only sampler reads"
    ours, theirs = song.notes.start_s.tolist(), theirs.tolist()
    lost, added = count_missing(theirs, ours), count_missing(ours, theirs)
    if not lost and not added:
        return "the same"
    causes = [warning.removeprefix(f"{path}: ") for warning in song.warnings]
    if any(control == 126 and curve.values.any() for (_, control), curve in song.curves.items()):
        causes.append("mono mode returns to held keys")
    print_row(path.name, f"{lost} lost", f"{added} added", "; ".join(causes))
    return "different"


def main():
    paths = [path for folder in sys.argv[1:] for path in sorted(Path(folder).rglob("*"))]
    songs = [path for path in paths if path.suffix.lower() in (".mid", ".midi", ".kar")]
    if not songs:
        sys.exit(__doc__)
    for result, count in Counter(map(compare, songs)).most_common():
        print_row(result, count)


if __name__ == "__main__":
    main()
