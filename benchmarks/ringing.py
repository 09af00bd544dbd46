"""Measure how well `bank new` continues notes that were cut off, and removes notes that ring under others.

A folder holds single notes of one struck or plucked instrument, with their natural decay. They are cut at
0.4 s and played for 2 s. A file is a take, such as a scale, whose notes ring into each other.
"""

import argparse
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile
import soxr
from common import corpus, print_row

import sampler
from sampler.engine.sound.isolate import isolate_note

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.helpers import RATE, clicks_db, hz, levels_db, note, song, span

CUT_S, PLAYED_S = 0.4, 2.0
RINGING_DB = -20  # an earlier note still rings if it is within this much of the new one


def read_notes(folder):
    """Return one channel of each note in `folder` that lasts long enough, from its onset, by MIDI key."""
    notes = {}
    for zone in sampler.make_bank(folder, as_="notes", one_instrument=True).instruments[0].zones:
        audio = zone.sample.read(print)[0, int(zone["start"]) :]
        if len(audio) > PLAYED_S * zone.sample.rate:
            audio = soxr.resample(audio, zone.sample.rate, RATE)
            notes[int(zone["root"])] = 0.05 * audio / audio[: RATE // 3].std()
    return dict(sorted(notes.items()))


def continue_notes(notes, folder):
    """Yield each cut note's mean error of level in dB, and the size of any click at the cut in dB.

    That size is how far the peak of the treble exceeds the real note's, or -80 dB if that is more.
    """
    for key, audio in notes.items():
        soundfile.write(folder / f"{key}.wav", audio[: round(CUT_S * RATE)], RATE, "FLOAT")
    bank = sampler.make_bank(folder)
    for key, audio in notes.items():
        played = sampler.render(song(note(key, 0, PLAYED_S + 0.2)), bank, dry=True).mean(axis=1)
        played = np.pad(played, (0, round(PLAYED_S * RATE)))
        played *= span(audio, 0.05, 0.25).std() / span(played, 0.05, 0.25).std()
        ours, real = (levels_db(span(each, CUT_S, PLAYED_S), 0.1) for each in (played, audio))
        # Both are limited to 50 dB under the note's start, where a recording has little but noise.
        floor_db = levels_db(audio, 0.1).max() - 50
        error_db = np.abs(np.maximum(ours, floor_db) - np.maximum(real, floor_db)).mean()
        around_cut = (span(each, 0.15, 0.65) * np.hanning(RATE // 2) for each in (played, audio))
        click_db, real_db = map(clicks_db, around_cut)
        yield error_db, click_db - max(real_db, -80)


def remove_earlier_notes(path):
    """Yield, for each note of a take, the relative level of the note before it, and how far that is lowered.

    Both are measured in dB at the earlier note's strongest harmonic that the new note does not share. Notes
    that follow a pause, or that share all those harmonics, are passed over.
    """
    zones = {int(zone["start"]): zone for zone in sampler.make_bank(path).instruments[0].zones}
    take, rate = next(iter(zones.values())).sample.read(print), next(iter(zones.values())).sample.rate
    for (_, earlier), (start, zone) in pairwise(sorted(zones.items())):
        old_hz, new_hz = (hz(each["root"] - each["tune_cents"] / 100) for each in (earlier, zone))
        own_hz = [
            f for f in old_hz * np.arange(1, 5) if np.abs(f / (new_hz * np.arange(1, 17)) - 1).min() > 0.04
        ]
        if not own_hz or start - earlier["end"] > 0.1 * rate:
            continue
        mixed = take[:, start : int(zone["end"])]
        sample = isolate_note(take, start, int(zone["end"]), rate) if zone.isolate else mixed
        before_db, after_db = (band_levels_db(each[:, : rate // 2], rate, own_hz) for each in (mixed, sample))
        new_db = band_levels_db(mixed[:, : rate // 2], rate, new_hz * np.arange(1, 5)).max()
        yield before_db.max() - new_db, (before_db - after_db)[before_db.argmax()]


def band_levels_db(planar, rate, frequencies):
    """Return the level of audio within a third of a semitone of each of `frequencies`."""
    powers = (np.abs(np.fft.rfft(planar * np.hanning(planar.shape[1]), 4 * rate)) ** 2).sum(axis=0)
    return 10 * np.log10([powers[round(4 * f / 1.02) : round(4 * f * 1.02)].sum() for f in frequencies])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="the corpus's piano and guitar if absent")
    paths = parser.parse_args().paths or [corpus() / "notes/piano", corpus() / "notes/guitar"]
    print_row("Folder", "notes", "mean level error, dB", "worst", "worst click, dB")
    for folder in filter(Path.is_dir, paths):
        with tempfile.TemporaryDirectory() as cuts:
            errors_db, clicks = np.transpose(list(continue_notes(read_notes(folder), Path(cuts))))
        print_row(folder.name, len(clicks), *map(float, (errors_db.mean(), errors_db.max(), clicks.max())))
    print_row("Take", "notes", "15 dB lower", "over a ringing note", "15 dB lower", "median dB lower")
    takes = {path.name: list(remove_earlier_notes(path)) for path in paths if path.is_file()}
    takes["all"] = [row for rows in takes.values() for row in rows]
    for name, rows in takes.items():
        if ringing_db := [lower_db for level_db, lower_db in rows if level_db > RINGING_DB]:
            counts = sum(lower_db >= 15 for _, lower_db in rows), sum(db >= 15 for db in ringing_db)
            print_row(name, len(rows), counts[0], len(ringing_db), counts[1], float(np.median(ringing_db)))


if __name__ == "__main__":
    main()
