"""Every pitch detector on the FDA speech database (15 ms steps, 50 to 500 Hz), beside librosa's pYIN."""

import time
from functools import partial

import librosa
import numpy as np
import soundfile
from common import corpus, print_row

from sampler.pitch import DETECTORS, detect_pitch
from sampler.pitch.scoring import score


def pyin(audio, rate):
    sizes = {"frame_length": round(0.05 * rate), "hop_length": round(0.015 * rate)}
    return librosa.pyin(audio, sr=rate, fmin=50, fmax=500, fill_na=0, **sizes)[0]


def main():
    paths = sorted((corpus() / "speech-pitch").glob("*.wav"))
    recordings, references = (
        [soundfile.read(p) for p in paths],
        [np.loadtxt(p.with_suffix(".f0ref")) for p in paths],
    )
    detectors = {
        name: partial(detect_pitch, step_s=0.015, min_hz=50, max_hz=500, method=name) for name in DETECTORS
    }
    print_row("Detector", "unvoiced as voiced", "voiced as unvoiced", "gross", "fine", "seconds")
    for name, detect in (detectors | {"librosa pYIN": pyin}).items():
        detect(*recordings[0])
        began = time.perf_counter()
        tracks = [detect(*recording) for recording in recordings]
        taken = time.perf_counter() - began
        pairs = [(t[: len(r)], r[: len(t)]) for t, r in zip(tracks, references, strict=True)]
        print_row(name, *score(*np.concatenate(pairs, axis=1)), taken)


if __name__ == "__main__":
    main()
