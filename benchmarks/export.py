"""Measure the size and the time of exports, and how near other players then come to our own render.

Each bank is made by `bank new` from a folder of the corpus. Its `vary` and `phrasing` are removed, since no
export carries them. Sustained notes last 20 s and struck ones 4 s. Each player's notes are matched to ours by
one overall gain. Give folders as arguments to measure those instead.
"""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import SAMPLER, corpus, print_row, run

import sampler

sys.path.append(str(Path(__file__).parents[1]))
from tests import players
from tests.helpers import level_db, span

PLAYERS = {
    "FluidSynth, SF2": (players.in_fluidsynth, ".sf2"),
    "FluidSynth, SF3": (players.in_fluidsynth, ".sf3"),
    "sfizz, SFZ": (players.in_sfizz, ".sfz"),
    "sampler, SF2": (players.in_sampler, ".sf2"),
    "sampler, SFZ": (players.in_sampler, ".sfz"),
}
VELOCITIES = (100, 64, 127, 80, 100, 45, 100, 90)


def export(bank, suffix):
    """Export a bank, and return the size of the output in MB, the elapsed time and the processor time."""
    cost = run([*SAMPLER, "bank", "export", bank, "-o", bank.with_suffix(suffix)])
    files = [bank.with_suffix(suffix), *(bank.parent.glob("*-samples/*") if suffix == ".sfz" else ())]
    return sum(file.stat().st_size for file in files) / 1e6, cost.wall_s, cost.cpu_s


def measure(folder, bank):
    """Make the file `bank` from `folder`, export it in each format, and print a row for each player."""
    run([*SAMPLER, "bank", "new", folder, "-o", bank])
    bank.write_text(re.sub(r" +(vary|phrasing):.*\n", "", bank.read_text("utf-8")), "utf-8")
    export(bank, ".warm.sf2")  # The first run may have to compile kernels.
    costs = {suffix: export(bank, suffix) for suffix in (".sf2", ".sf3", ".sfz")}
    instrument = sampler.load_bank(bank).instruments[0]
    roots, held = sorted({int(zone["root"]) for zone in instrument.zones}), instrument.fit == "sustain"
    keys = (
        roots
        if instrument.drums
        else np.linspace(max(roots[0] - 2, 21), min(roots[-1] + 2, 108), 12).astype(int)
    )
    notes = [(int(key), VELOCITIES[n % len(VELOCITIES)]) for n, key in enumerate(keys)]
    held_s, channel = (20 if held else 4), (10 if instrument.drums else 1)
    ours = players.in_sampler(bank, notes, held_s, channel)
    for name, (play, suffix) in PLAYERS.items():
        theirs = play(bank.with_suffix(suffix), notes, held_s, 1 if suffix == ".sfz" else channel)
        pairs = list(zip(theirs, ours, strict=True))
        gain_db = np.median([level_db(a) - level_db(b) for a, b in pairs])
        bands = np.abs(np.concatenate([players.band_errors_db(*pair) for pair in pairs]) - gain_db)
        bodies = [span(clip, 1, 20) for clip in theirs if held]
        print_row(
            folder.name,
            name,
            *costs[suffix],
            max(abs(float(players.cents_off(*pair))) for pair in pairs),
            max((float(players.level_range_db(body)) for body in bodies), default=""),
            max(map(players.click_db, bodies), default=""),
            float(bands.mean()),
            float(bands.max()),
            f"{np.count_nonzero(bands > 2)} of {len(bands)}",
        )


def main():
    folders = [*map(Path, sys.argv[1:])] or [
        corpus() / "notes" / n for n in ("cello", "flute", "piano", "guitar", "drums")
    ]
    errors = "Cents", "Level range dB", "Click dB", "Bands, mean dB", "Worst", "Past 2 dB"
    print_row("Bank", "Player", "MB", "Seconds", "CPU seconds", *errors)
    for folder in folders:
        with tempfile.TemporaryDirectory() as scratch:
            measure(folder, Path(scratch, "bank.yaml"))


if __name__ == "__main__":
    main()
