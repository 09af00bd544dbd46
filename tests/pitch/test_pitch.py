import csv

import numpy as np
import pytest
import soundfile

import sampler
from sampler.pitch import DETECTORS
from sampler.pitch.scoring import score_track
from tests.helpers import RATE, bowed, clock, hit, hz, sine


@pytest.mark.parametrize("method", DETECTORS)
def test_each_detector_follows_a_voice_and_finds_its_pauses(method):
    audio = np.concatenate([bowed(110, 0.6, 0.01, 0), np.zeros(RATE // 2), bowed(196, 0.6, 0.01, 0)])
    track = sampler.detect_pitch(audio, RATE, min_hz=60, max_hz=500, method=method)
    assert len(track) == 170
    assert track[5:50] == pytest.approx(110, rel=0.02)
    assert not track[65:105].any()
    assert track[115:160] == pytest.approx(196, rel=0.02)


def test_the_length_of_the_median_may_be_a_whole_float():
    audio = bowed(110, 0.3, 0.01, 0)
    wanted = sampler.detect_pitch(audio, RATE, median=3)
    assert np.array_equal(sampler.detect_pitch(audio, RATE, median=3.0), wanted)
    with pytest.raises(sampler.SamplerError, match="must be a whole number"):
        sampler.detect_pitch(audio, RATE, median=3.5)


def test_a_frame_is_centred_on_its_time():
    frequencies = 200 * 2 ** clock(1)
    track = sampler.detect_pitch(np.sin(2 * np.pi * np.cumsum(frequencies) / RATE), RATE, step_s=0.05)
    assert track[1:] == pytest.approx(200 * 2 ** (0.05 * np.arange(1, 20)), rel=0.001)


@pytest.mark.kernels
@pytest.mark.parametrize("method", DETECTORS)
@pytest.mark.parametrize("frames", [0, 1, 50, 5000])
def test_silence_of_any_length_is_unvoiced(method, frames):
    assert not sampler.detect_pitch(np.zeros((frames, 2)), 8000, method=method).any()
    assert sampler.root_key(np.zeros(frames), RATE) is None


@pytest.mark.kernels
@pytest.mark.parametrize("key", [21, 33.4, 57.75, 84, 108])
@pytest.mark.parametrize("partials", [(1,), (0.1, 1, 0.3, 0.5, 0.2), (0, 1, 1, 1, 1, 1), (1, 0, 0.5, 0, 0.3)])
def test_the_root_is_found_whichever_harmonics_are_present(key, partials):
    harmonics = [(n, a) for n, a in enumerate(partials, 1) if n * hz(key) < 20_000]
    tone = sum(a * np.sin(2 * np.pi * n * hz(key) * clock(1.5) + n) for n, a in harmonics)
    noise = 0.01 * np.random.default_rng(0).standard_normal(len(tone))
    assert sampler.root_key(tone + noise, RATE) == pytest.approx(key, abs=0.02)


@pytest.mark.parametrize(
    "audio",
    [hit(), np.cumsum(hit(1)), np.concatenate([sine(hz(key), 0.3) for key in (60, 62, 65, 67)])],
    ids=["hit", "rumble", "tune"],
)
def test_a_sound_with_no_single_pitch_has_no_root(audio):
    assert sampler.root_key(audio, RATE) is None


@pytest.mark.parametrize(
    ("ratios", "levels"),
    [
        ((1, 4, 10.1), (1, 0.1, 0.4)),
        ((1, 4, 10.7), (0.1, 0.02, 1)),
        ((1, 2.76, 5.4, 8.93), (0.5, 0.4, 1, 0.5)),
        ((0.62, 1.22, 2, 2.99, 4.17, 5.43), (0.05, 0.2, 0.6, 1, 0.9, 0.4)),
        ((0.5, 1, 1.19, 1.5, 2, 3.01, 4.15), (0.4, 0.5, 0.6, 0.1, 1, 0.6, 0.4)),
        ((0.5, 1, 1.5, 2, 3, 4, 6, 8), (1, 0.8, 0.7, 0.5, 0.4, 0.3, 0.2, 0.2)),
    ],
    ids=["marimba", "vibraphone", "glockenspiel", "chime", "church bell", "drawbars"],
)
@pytest.mark.parametrize("key", [57, 72.3])
def test_the_root_of_bars_bells_and_organs_is_found(key, ratios, levels):
    t = clock(2)
    tone = sum(a * np.sin(2 * np.pi * r * hz(key) * t) for r, a in zip(ratios, levels, strict=True))
    noise = 0.001 * np.random.default_rng(0).standard_normal(len(t))
    assert sampler.root_key(tone * np.exp(-2 * t) + noise, RATE) == pytest.approx(key, abs=0.1)


def test_channels_out_of_phase_do_not_cancel():
    assert sampler.root_key(np.column_stack([sine(), -sine()]), RATE) == pytest.approx(69, abs=0.01)


def test_a_track_is_scored_by_voicing_errors_and_gross_and_fine_errors():
    assert score_track(
        np.array([0, 9, 0, 200, 103, 96.0]), np.array([0, 0, 100, 100, 100, 100.0])
    ) == pytest.approx((50, 25, 100 / 3, 12.5**0.5))


def test_every_real_note_gets_its_key(corpus):
    with (corpus / "notes/MANIFEST.tsv").open() as file:
        keys = {row["file"]: int(row["midi_key"]) for row in csv.DictReader(file, delimiter="\t")}
    assert {name: round(sampler.root_key(*soundfile.read(corpus / "notes" / name))) for name in keys} == keys


@pytest.mark.parametrize(
    ("method", "limits"), [("tracked", (4, 4, 1.5, 3.2)), ("autocorrelation", (7.9, 5.7, 3.8, 3.4))]
)
def test_errors_on_recorded_speech_stay_within_limits(corpus, method, limits):
    pairs = []
    for path in (corpus / "speech-pitch").glob("*.wav"):
        track = sampler.detect_pitch(*soundfile.read(path), 0.015, 50, 500, method=method)
        reference = np.loadtxt(path.with_suffix(".f0ref"))
        pairs.append((track[: len(reference)], reference[: len(track)]))
    assert (np.array(score_track(*np.concatenate(pairs, axis=1))) <= limits).all()
