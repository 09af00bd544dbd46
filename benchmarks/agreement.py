"""Measure how far our dry renders with `tsm: none` are from FluidSynth's, in dB.

Both are split into cells of a third of an octave by 100 ms, from 60 Hz to 10 kHz. The figure is the
mean absolute difference in level, over the cells within 45 dB of the loudest, after one overall gain.
"""

import tempfile
from pathlib import Path

import numpy as np
import soundfile
import soxr
from common import BLUPI, FONTS, OPENMSX, corpus, fluidsynth, print_row, run

import sampler

RATE = 44_100
FRAME = 4410  # 100 ms


def band_levels(audio):
    """Return the third-octave levels of stereo audio in dB, with one row for every 100 ms."""
    frames = audio[: len(audio) // FRAME * FRAME].reshape(-1, FRAME, 2)
    power = (np.abs(np.fft.rfft(frames * np.hanning(FRAME)[:, None], axis=1)) ** 2).sum(axis=2)
    edges = np.rint(60 * 2 ** (np.arange(23) / 3) * FRAME / RATE).astype(int)
    return 10 * np.log10(np.add.reduceat(power, edges, axis=1)[:, :-1] + 1e-20)


def difference_db(ours, theirs):
    """Return the mean difference between the third-octave levels of two renders, after one overall gain."""
    length = min(len(ours), len(theirs))
    got, wanted = band_levels(ours[:length]), band_levels(theirs[:length])
    errors = (got - wanted)[wanted > wanted.max() - 45]
    return float(np.abs(errors - np.median(errors)).mean())


def render_with_fluidsynth(font, song, rate=RATE):
    """Render a song with FluidSynth at `rate`, without effects, and return the audio resampled to `RATE`."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "peer.wav")
        run(fluidsynth(font, song, output, "-R", "0", "-C", "0", "-O", "float", rate=rate))
        audio = soundfile.read(output, dtype="float32")[0]
    return audio if rate == RATE else soxr.resample(audio, rate, RATE)


def songs():
    """Return the paths of the ten songs that are compared."""
    own = ("Schubert_Standchen.mid", "haendel_hallelujah.mid", "mozart_diesirae.mid", "Negra_Sombra.kar")
    games = ("keep_on_rolling", "tttheme2", "harp_harmony", "busy_schedule", "city_blues_redfarn")
    return [
        *(corpus() / "songs" / n for n in own),
        *(OPENMSX / f"{n}.mid" for n in games),
        BLUPI / "music004.mid",
    ]


def main():
    """Print the difference from FluidSynth for each song and font, and the mean for each font."""
    banks = {name: sampler.load_bank(font) for name, font in FONTS.items()}
    print_row("Song", *FONTS, "FluidSynth at 48 kHz against itself, TimGM6mb")
    rows = []
    for song in songs():
        renders = {name: sampler.render(song, bank, tsm="none", dry=True) for name, bank in banks.items()}
        rows.append(
            [difference_db(renders[name], render_with_fluidsynth(font, song)) for name, font in FONTS.items()]
        )
        rows[-1].append(
            difference_db(*(render_with_fluidsynth(FONTS["TimGM6mb"], song, rate) for rate in (48_000, RATE)))
        )
        print_row(song.name, *rows[-1])
    print_row("Mean", *np.mean(rows, axis=0))


if __name__ == "__main__":
    main()
