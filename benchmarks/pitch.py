"""Score every pitch detector, and librosa's pYIN, on the FDA speech database (15 ms steps, 50 to 500 Hz).

A folder of other utterances may be named. With --fit, print the weights for `pitch/voicing.py` instead.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from common import corpus, print_row

from sampler.pitch import DETECTORS, detect_pitch, make_search
from sampler.pitch.scoring import score_track
from sampler.pitch.tracked import track_by_viterbi
from sampler.pitch.voicing import measure_edge_features


def pyin(audio, rate):
    """Return the pitch track of librosa's pYIN in Hz, with 0 for unvoiced frames."""
    import librosa

    sizes = {"frame_length": round(0.05 * rate), "hop_length": round(0.015 * rate)}
    return librosa.pyin(audio, sr=rate, fmin=50, fmax=500, fill_na=0, **sizes)[0]


def fit_voicing_weights(recordings, references):
    """Fit the logistic regression that decides voicing near an edge, by Newton's method.

    Voiced and unvoiced frames have the same total weight, as they do in the scores.
    """
    rows = []
    for recording, reference in zip(recordings, references, strict=True):
        search = make_search(*recording, 0.015, 50, 500)
        frames, _, features = measure_edge_features(search, track_by_viterbi(search))
        rows.append(np.column_stack([features, np.pad(reference, (0, 9))[frames] > 0]))
    features, voiced = np.concatenate(rows)[:, :-1], np.concatenate(rows)[:, -1]
    voiced_share = np.mean(np.concatenate(references) > 0)
    importance = np.where(voiced, 0.5 / voiced_share, 0.5 / (1 - voiced_share))
    weights = np.zeros(features.shape[1])
    for _ in range(20):
        probability = 1 / (1 + np.exp(-features @ weights))
        hessian = (features.T * importance * probability * (1 - probability)) @ features
        gradient = features.T @ (importance * (voiced - probability))
        weights += np.linalg.solve(hessian + np.eye(len(weights)) / 2, gradient - weights / 2)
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
        print(fit_voicing_weights(recordings, references))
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
        print_row(name, *score_track(*np.concatenate(pairs, axis=1)), taken)


if __name__ == "__main__":
    main()
