"""Transposing without moving the formants, so that a voice keeps its size.

Before the transposition, each harmonic is given the level that the envelope has where it is going to land.
"""

from collections.abc import Iterator

import numpy as np

from sampler.dsp import Floats, Integers
from sampler.dsp.envelope import correction_db, harmonics_in, spread_db
from sampler.dsp.stft import Spectra, batch_frames, power, synthesise
from sampler.dsp.tape import Tape, spans
from sampler.dsp.windows import fast_size, make_window
from sampler.tsm.voice import find_voice

FRAME_S = 0.046
BAND_HZ = 300.0  # stands in for the pitch of noise and chords
BOOST, CUT = 24, 40
MODE = 0
HOP = 4


def compensate_formants(tape: Tape, rate: int, curve: Floats) -> Tape:
    """`curve` is rows of seconds and semitones."""
    voice, window = find_voice(tape, rate), make_window("hann", fast_size(FRAME_S * rate))
    size, hop = len(window), len(window) // HOP
    bins_hz = np.fft.rfftfreq(size, 1 / rate)

    def batches() -> Iterator[tuple[Spectra, Integers]]:
        for first, end in spans(0, tape.frames // hop + 2, batch_frames(size, tape.channels)):
            centres = hop * np.arange(first, end)
            spectra, ratios = tape.spectra(centres, window), 2 ** (np.interp(centres / rate, *curve.T) / 12)
            for frame, levels, hz, ratio in zip(
                spectra, power(spectra), voice.hz_at(centres, rate), ratios, strict=True
            ):
                own = harmonics_in(levels[None], rate, hz or BAND_HZ)
                f = own.frequencies
                if MODE == 0:
                    g = own.envelope_at(ratio * f) - own.envelope_at(f)
                if MODE == 1:
                    g = own.envelope_at(ratio * f) - own.levels_db
                if MODE == 2:
                    g = np.interp(ratio * f, f, own.levels_db) - own.levels_db
                if MODE>=3: g=correction_db(own,own.levels_db+g0(own,ratio),np.maximum(own.noise_at(ratio*f)+10*np.log10(own.hz)+NM,-62)) if hz else g0(own,ratio)
                g = np.clip(g, -CUT, BOOST)
                gains = 10 ** (spread_db(g, bins_hz / own.hz) / 20)
                frame *= (gains * np.sqrt((levels.sum() + 1e-30) / (levels @ gains**2 + 1e-30))).astype(
                    np.float32
                )
            yield spectra, centres

    return tape.record(synthesise(batches(), tape.frames, window))

NM=6
def g0(own,ratio): return own.envelope_at(ratio*own.frequencies)-own.envelope_at(own.frequencies)
