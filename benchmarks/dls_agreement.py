"""Measure how far our dry renders of DLS banks with `tsm: none` are from FluidSynth's, in dB.

Give it the banks. The `fluidsynth` on the path must be 2.5 or later, because older ones misread DLS.
The figure is that of agreement.py. Each instrument plays alone, on several keys at three velocities, and a
bank with every General MIDI program also plays that benchmark's songs.

FluidSynth's interpolation leaves images above a sample's own Nyquist frequency, and ours does not. The
samples of DLS banks have low rates, so instruments are also measured in the bands below that frequency alone.
"""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from agreement import band_levels, difference_db, render_with_fluidsynth, songs
from common import print_row

import sampler
from sampler.bank.dls.chunks import RiffChunk
from sampler.midi import Patch

VELOCITIES = (127, 90, 50)
MAX_KEYS = 6
USUAL_KEYS = range(36, 85)
ROWS_PER_NOTE = 20  # of `band_levels`
BAND_TOPS_HZ = 60 * 2 ** (np.arange(1, 23) / 3)


def bank_selects(font):
    """Return the drum flag, CC0, CC32 and program of each instrument in a bank."""
    collection = RiffChunk(font, "DLS", 12, font.stat().st_size - 12).parts()
    headers = (chunk.parts()["insh"].unpack("<4xBBxBB") for chunk in collection["lins"].children(2**14))
    return sorted({(bool(flags >> 7), msb, lsb, program) for lsb, msb, flags, program in headers})


def probe(drums, msb, lsb, program, keys):
    """Return a MIDI file that holds each of `keys` for a second, with a second's rest after it."""
    channel = 9 if drums else 0
    events = bytes([0, 0xB0 + channel, 0, msb, 0, 32, lsb, 0, 0xC0 + channel, program])
    for number, key in enumerate(keys):
        events += bytes([100 * bool(number), 0x90 + channel, key, VELOCITIES[number % 3], 100, key, 0])
    events += bytes.fromhex("64ff2f00")
    return bytes.fromhex("4d546864 00000006 0000 0001 0032") + b"MTrk" + len(events).to_bytes(4) + events


def render_both(font, bank, song):
    """Return our render of a song and FluidSynth's."""
    ours = sampler.render(song, bank, tsm="none", dry=True, warn=lambda _: None)
    return ours, render_with_fluidsynth(font, song)


def difference_below_db(ours, theirs, tops_hz):
    """Return `difference_db` for the renders of a `probe`, over the bands below each note's top frequency."""
    length = min(len(ours), len(theirs))
    got, wanted = band_levels(ours[:length]), band_levels(theirs[:length])
    notes = np.minimum(np.arange(len(got)) // ROWS_PER_NOTE, len(tops_hz) - 1)
    counted = (wanted > wanted.max() - 45) & (np.array(tops_hz)[notes, None] >= BAND_TOPS_HZ)
    errors = (got - wanted)[counted]
    return float(np.abs(errors - np.median(errors)).mean())


def instrument_differences(font, bank):
    """Yield each instrument's difference in all bands, and in those below its samples' Nyquist frequency."""
    with tempfile.TemporaryDirectory() as folder:
        song = Path(folder, "probe.mid")
        for selection in bank_selects(font):
            zones = bank.find(sampler.load_song(probe(*selection, [60])).patches[0])[0].zones
            keys = sorted({key for zone in zones for key in zone.keys})
            keys = [key for key in keys if key in USUAL_KEYS] or keys
            keys = keys[:: math.ceil(len(keys) / MAX_KEYS)]
            tops_hz = [
                min(
                    zone.sample.rate / 2 * 2 ** (zone.cents(key) / 1200) for zone in zones if key in zone.keys
                )
                for key in keys
            ]
            song.write_bytes(probe(*selection, keys))
            renders = render_both(font, bank, song)
            yield difference_db(*renders), difference_below_db(*renders, tops_hz)


def main():
    """Print the differences from FluidSynth for each bank on the command line."""
    print_row("Bank", "Instruments", "Their median", "Below Nyquist", "Mean of songs", "Worst song")
    for font in map(Path, sys.argv[1:]):
        bank = sampler.load_bank(font)
        alone = list(instrument_differences(font, bank))
        row = [font.name, len(alone), *np.median(alone, axis=0)]
        if all(Patch(program) in bank.layers[1].patches for program in range(128)):
            together = [difference_db(*render_both(font, bank, song)) for song in songs() if song.exists()]
            row += [np.mean(together), max(together)]
        print_row(*row)


if __name__ == "__main__":
    main()
