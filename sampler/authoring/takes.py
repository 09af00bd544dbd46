"""Listening to one recording."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sampler.bank.samples import open_sample, read_sampler_chunk
from sampler.dsp.arrays import excerpt, mono
from sampler.dsp.contour import find_contour
from sampler.dsp.envelope import Harmonics
from sampler.engine.sound.recordings import measure_spectrum
from sampler.engine.sound.sustain import HeldNote
from sampler.errors import SamplerError, Warn
from sampler.midi import key_hz
from sampler.pitch import root_key
from sampler.tsm.auto import Material

# Most notes are short, so the start of a recording counts most for its level and its tuning.
_LEVEL_SPANS_S = ((0.0, 0.35), (0.06, 0.8))
_EARLY_S = 0.8


@dataclass(frozen=True, eq=False)
class Take:
    path: Path
    root: float | None
    stored_root: float | None
    start_s: float
    level_db: float
    sustained: bool
    periodicity: float
    strongest_hz: float
    harmonics: Harmonics | None


def listen(path: Path, warn: Warn) -> Take:
    sample = open_sample(path)
    planar, rate = sample.read(warn), sample.rate
    if not planar.any():
        raise SamplerError(f"{path}: it has no sound")
    contour = find_contour(planar, rate)
    note = planar[:, contour.onset :]
    root, early_root = root_key(note.T, rate), root_key(note[:, : round(_EARLY_S * rate)].T, rate)
    if root is not None and early_root is not None and abs(root - early_root) < 0.25:
        root = (root + early_root) / 2
    played = note
    if contour.sustained:  # its attack is fitted to each note, so only its body has a level of its own
        played = HeldNote(planar, rate, contour).first(contour.attack_end + 2 * rate)
        played = played[:, max(contour.attack_end - contour.onset, 0) :]
    powers = np.array(
        [(excerpt(played, round(a * rate), round(b * rate)) ** 2).mean() for a, b in _LEVEL_SPANS_S]
    )
    return Take(
        path,
        root,
        read_sampler_chunk(path).root,
        contour.onset / rate,
        float(10 * np.log10(np.maximum(powers, 0.05 * powers[0] + 1e-30)).mean()),
        contour.sustained,
        Material(note, rate).period[0],
        float(np.abs(np.fft.rfft(mono(note)[: rate // 2], rate)).argmax()),
        None if root is None else measure_spectrum(planar, rate, contour, key_hz(root)).harmonics,
    )
