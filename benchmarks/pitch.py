"""Every pitch detector on the FDA speech database (15 ms steps, 50 to 500 Hz), beside librosa's pYIN.

A folder of other utterances may be named. With --fit, it prints the weights of `pitch/voicing.py` instead.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from common import corpus, print_row

from sampler.pitch import DETECTORS, detect_pitch, make_search
from sampler.pitch.scoring import score
from sampler.pitch.tracked import best_path
from sampler.pitch.voicing import edge_cues


def pyin(audio, rate):
    import librosa

    sizes = {"frame_length": round(0.05 * rate), "hop_length": round(0.015 * rate)}
    return librosa.pyin(audio, sr=rate, fmin=50, fmax=500, fill_na=0, **sizes)[0]


def voicing_weights(recordings, references):
    """By Newton's method. Voiced and unvoiced frames count alike in all, as they do in the scores."""
    rows = []
    for recording, reference in zip(recordings, references, strict=True):
        search = make_search(*recording, 0.015, 50, 500)
        frames, _, cues = edge_cues(search, best_path(search))
        rows.append(np.column_stack([cues, np.pad(reference, (0, 9))[frames] > 0]))
    cues, voiced = np.concatenate(rows)[:, :-1], np.concatenate(rows)[:, -1]
    share = np.mean(np.concatenate(references) > 0)
    counts, weights = np.where(voiced, 0.5 / share, 0.5 / (1 - share)), np.zeros(cues.shape[1])
    for _ in range(20):
        chance = 1 / (1 + np.exp(-cues @ weights))
        curvature = (cues.T * counts * chance * (1 - chance)) @ cues + np.eye(len(weights)) / 2
        weights += np.linalg.solve(curvature, cues.T @ (counts * (voiced - chance)) - weights / 2)
    return weights.round(2).tolist()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--fit", action="store_true")
    args = parser.parse_args()
    paths = sorted((args.folder or corpus() / "speech-pitch").glob("*.wav"))
    recordings, references = (
        [soundfile.read(p) for p in paths],
        [np.loadtxt(p.with_suffix(".f0ref")) for p in paths],
    )
    if args.fit:
        print(voicing_weights(recordings, references))
        return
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
