"""Measure `bank new` on takes that are joined from the corpus's notes, with simulated reverb and noise.

Each bank then plays a tune, whose tuning is measured.
"""

import argparse
import csv
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile
from common import corpus, print_row

import sampler

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.helpers import RATE, hz, note, song, span
from tests.takes import cents_off, recorded, take


def instruments():
    """Return the corpus's note files, by instrument name and then by MIDI key."""
    found = defaultdict(dict)
    with (corpus() / "notes/MANIFEST.tsv").open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            found[row["instrument"]][int(row["midi_key"])] = corpus() / "notes" / row["file"]
    for path in sorted(corpus().glob("chromatic/*/*.flac")):
        found[f"{path.parent.name}, chromatic"][int(path.stem)] = path
    return found


def trial(files, seed, folder):
    """Make one random take from `files`, run `bank new` on it, and play a tune on the bank.

    Returns the number of notes, whether the take was split exactly, the number of wrong roots, the number of
    warnings, and the error in cents of each note of the tune.
    """
    random = np.random.default_rng(seed)
    keys = random.choice(list(files), min(8, len(files)), replace=False).tolist()
    keys = sorted(keys + keys[:2])
    notes = [recorded(files[key], random.uniform(1, 4)) for key in keys]
    audio, starts = take(notes, seed, reverb_s=random.uniform(0.3, 1.5), wet_db=random.uniform(-12, 0))
    soundfile.write(folder / "take.flac", audio, RATE)
    bank = sampler.make_bank(folder / "take.flac")
    zones = sorted(
        {(z["start"] / RATE, z["root"] - z["tune_cents"] / 100) for z in bank.instruments[0].zones}
    )
    exact = len(zones) == len(keys) and np.abs(np.array(zones)[:, 0] - starts).max() < 0.2
    wrong = sum(
        abs(zones[np.abs(np.array(zones)[:, 0] - s).argmin()][1] - k) > 0.7
        for s, k in zip(starts, keys, strict=True)
    )
    tune = random.integers(keys[0], keys[-1] + 1, 8).tolist()
    played = sampler.render(song(*(note(key, 2 * n, 0.8, 100) for n, key in enumerate(tune))), bank, dry=True)
    errors = [abs(cents_off(span(played, 2 * n, 2 * n + 0.8), hz(key))) for n, key in enumerate(tune)]
    return len(keys), exact, wrong, len(bank.layers[-1].review), errors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=5000)
    parser.add_argument("--takes", type=int, default=3, help="of each instrument")
    args = parser.parse_args()
    print_row("Instrument", "notes", "takes split exactly", "wrong roots", "flagged", "median cents", "worst")
    totals = []
    with tempfile.TemporaryDirectory() as folder:
        for n, (name, files) in enumerate(instruments().items()):
            rows = [trial(files, args.seed + 10 * n + k, Path(folder)) for k in range(args.takes)]
            totals += rows
            report(name, rows)
    report("all", totals)


def report(name, rows):
    *counts, errors = zip(*rows, strict=True)
    print_row(name, *(int(sum(column)) for column in counts), float(np.median(errors)), float(np.max(errors)))


if __name__ == "__main__":
    main()
