"""Each TSM setting changes the result, and its default is the one that the manual gives."""

import numpy as np
import pytest

import sampler
from tests.helpers import RATE, bowed, hit, level_db, levels_db, sine, span, spectrum_db

MIX = bowed(seconds=0.5) + np.pad(hit(0.1), (round(0.2 * RATE),) * 2)
SETTINGS = [
    *((method, "window", "hann", "blackman") for method in ("ola", "wsola", "pv")),
    *((method, "overlap", 0.5, 0.75) for method in ("ola", "wsola")),
    *((method, "overlap", 0.75, 0.5) for method in ("pv", "pv-plain", "hpss")),
    *((method, "transients", True, False) for method in ("ola", "wsola", "pv")),
    ("pv-plain", "transients", False, True),
    ("pv", "iterations", 1, 0),
    ("hpss", "filter", "median", "mean"),
    ("hpss", "mask", "soft", "binary"),
    ("hpss", "filter_length", 17, 5),
]


@pytest.mark.parametrize(("method", "name", "default", "other"), SETTINGS)
def test_a_setting_has_its_documented_default(method, name, default, other):
    unset, same, changed = (
        sampler.stretch(MIX, RATE, 1.5, method, frame_ms=40, **given)
        for given in ({}, {name: default}, {name: other})
    )
    assert np.array_equal(unset, same)
    assert level_db(changed - unset) > level_db(unset) - 80


@pytest.mark.parametrize("factor", [0.7, 1.3, 2.1])
def test_wsola_keeps_a_tone_steady_with_a_tolerance_of_half_its_period(factor):
    """A frame may move either way, so the search then covers every phase."""
    audio = sampler.stretch(sine(100), RATE, factor, "wsola", frame_ms=40, tolerance_ms=5.2)
    assert np.ptp(levels_db(span(audio, 0.1, factor - 0.1), 0.01)) < 0.1


@pytest.mark.parametrize("factor", [0.7, 1.3, 2.1])
@pytest.mark.parametrize("at", [0.3, 0.311, 0.322])
def test_wsola_moves_no_frame_that_holds_an_attack(factor, at):
    tone = 0.2 * sine(73, 0.7)
    tone[round(at * RATE)] += 0.8
    audio = sampler.stretch(tone, RATE, factor, "wsola", frame_ms=40)
    jumps = np.diff(audio)
    assert np.flatnonzero(jumps > 0.01) / RATE == pytest.approx([at * factor], abs=0.001)
    assert jumps.max() == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("factor", [0.3, 0.6])
def test_a_vocoder_with_little_overlap_keeps_a_tone_pure(factor):
    """The analysis hop must stay short, or the bins beside the peak would find other frequencies."""
    stretched = sampler.stretch(sine(452.5, 2), RATE, factor, "pv-plain", overlap=0.5, frame_ms=40)
    frequencies, levels = spectrum_db(span(stretched, 0.15, 2 * factor - 0.15))
    assert levels[np.abs(frequencies - 452.5) > 25].max() < levels.max() - 50


@pytest.mark.parametrize("name", ["transients", "overlap", "frame_ms"])
def test_none_in_a_mapping_gives_the_default(name):
    with_none = sampler.stretch(MIX, RATE, 1.5, {"method": "wsola", name: None})
    assert np.array_equal(with_none, sampler.stretch(MIX, RATE, 1.5, "wsola"))
