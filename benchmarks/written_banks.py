"""Check that the banks that `sampler compare --write` makes are no worse than the default bank.

usage: python benchmarks/written_banks.py [families] [songs]

Each preset that changes is rendered on every piano key by both banks, and by plain resampling. The tuning is
read from the rendered audio with scipy, and shares no code with the check that `compare` itself makes.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import OPENMSX, corpus, print_row
from scipy.signal import periodogram

import sampler
from sampler.comparison.results import by_preset

RATE, KEYS = 44_100, range(21, 109)


def songs():
    """Return 20 varied songs: classical and folk from the corpus, and the music of a game."""
    found = [path for path in sorted((corpus() / "songs").iterdir()) if path.suffix in (".mid", ".kar")]
    return [*found, *sorted(OPENMSX.glob("*.mid"))[::2]][:20]


def spectrum(bank, patch, key, **options):
    """Return the frequencies and the powers of one rendered note."""
    note = sampler.Song.from_notes([(0, 0.8, key, 100)], patch.program, drums=patch.drums)
    audio = sampler.render(note, bank, dry=True, mono=True, exact_length=True, warn=lambda _: None, **options)
    return periodogram(audio, RATE, "hann", nfft=2**18)


def cents_further_out(old, new, patch, key):
    """Return how much further from the resampled note's pitch the `new` bank plays than the `old` one."""
    hz, plain = spectrum(old, patch, key, tsm="none")
    near = np.abs(np.log2(np.maximum(hz, 1) / max(hz[plain.argmax()], 1))) < 1 / 12
    if plain[near].sum() <= plain.sum() / 4:
        return 0.0  # It is noise, or silence.
    powers = (plain, spectrum(old, patch, key)[1], spectrum(new, patch, key)[1])
    true, before, after = (1200 * np.log2(np.average(hz[near], weights=power[near])) for power in powers)
    return abs(after - true) - abs(before - true)


def check(name, written, **what):
    """Compare a song or a family, and print how the presets of the written bank differ from the default's."""
    results = [result for _, result in by_preset(sampler.compare(write=written, **what))]
    old, new = sampler.load_bank(), sampler.load_bank(written)
    pairs = {patch: (old.find(patch)[0], new.find(patch)[0]) for patch in old.layers[0].patches}
    changed = [
        p for p, (a, b) in pairs.items() if (a.tsm, a.shift, a.formants) != (b.tsm, b.shift, b.formants)
    ]
    assert {pairs[patch][0].preset for patch in pairs} == {pairs[patch][1].preset for patch in pairs}
    scores = [{method: figures["score"] for method, figures in r["methods"].items()} for r in results]
    used = [(s, r) for s, r in zip(scores, results, strict=True) if r["notes"]["through_tsm"]]
    print_row(
        name,
        len(results),
        ", ".join(f"{pairs[p][1].preset} {pairs[p][1].tsm} {pairs[p][1].formants:g}" for p in changed),
        max((s[r["best"]] - s[r["current"]] for s, r in used), default=0.0),
        max((s[r["best"]] - min(s.values()) for s, r in used), default=0.0),
        max(
            (float(cents_further_out(old, new, patch, key)) for patch in changed for key in KEYS), default=0.0
        ),
    )


with tempfile.TemporaryDirectory() as folder:
    print_row("Compared", "Presets", "Changed", "Points worse", "Points from the best", "Cents further out")
    parts, written = sys.argv[1:] or ["families", "songs"], Path(folder, "best.yaml")
    for family in (
        dict.fromkeys(i.name for i in sampler.load_bank().instruments) if "families" in parts else ()
    ):
        check(family, written, instruments=[family])
        written.unlink()
    for song in songs() if "songs" in parts else ():
        check(song.name, written, song=song)
        written.unlink()
