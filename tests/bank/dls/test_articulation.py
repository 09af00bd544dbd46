"""What the connections of a DLS bank do to the sound."""

import numpy as np
import pytest

from tests.dls_banks import (
    ATTACK,
    CC,
    CUTOFF,
    DECAY,
    EG2,
    GAIN,
    KEY,
    LFO,
    PAN,
    PITCH,
    PRESSURE,
    RELEASE,
    RESONANCE,
    SUSTAIN,
    VELOCITY,
    VIBRATO,
    WHEEL,
    art,
    connect,
    dls,
    instrument,
    region,
)
from tests.helpers import bend, cc, key_of, level_db, levels_db, note, peak_hz, pitch_curve, span

INVERTED, BIPOLAR, CONCAVE, CONVEX, SWITCH = 0x8000, 0x4000, 0x400, 0x800, 0xC00  # a source's transforms


@pytest.fixture
def hear(studio, play):
    """Play events, by default one A4, on a sine whose instrument has the given chunks."""

    def render(chunks, *events, regions=None):
        bank = studio.write("a.dls", dls(instrument(chunks, regions=regions)))
        return play(bank, *(events or [note()]), end=2)

    return render


@pytest.fixture
def gain_db(hear):
    """Measure the level around a time, against that of a note at full velocity without articulation."""
    plain = level_db(span(hear(b""), 0.2, 0.8))
    return lambda audio, at=0.5: level_db(span(audio, at - 0.0125, at + 0.0125)) - plain


def test_the_default_connections_are_those_of_general_midi(hear, gain_db):
    audio = hear(b"", note(velocity=64), cc(11, 64), bend(1))
    assert gain_db(audio) == pytest.approx(80 * np.log10(64 / 127), abs=0.2)
    assert key_of(span(audio, 0.2, 0.8)) == pytest.approx(71, abs=0.02)


@pytest.mark.parametrize(
    ("level", "transform", "scale", "expected_db"),
    [
        (2, 0, 0, 0),
        (2, 0, -120, -3),
        (2, INVERTED, -120, -9),
        (2, INVERTED | CONCAVE, -480, 20 * np.log10(32 / 127)),
        (2, CONVEX, -100, -10 * (1 + 40 / 96 * np.log10(32 / 127))),
        (2, INVERTED | SWITCH, -100, -10),
        (2, BIPOLAR, 100, -5),
        (2, CONCAVE, -480, 20 * np.log10(32 / 127)),
        (1, 1, -480, 20 * np.log10(32 / 127)),
    ],
)
def test_a_connection_from_velocity_replaces_the_default(hear, gain_db, level, transform, scale, expected_db):
    audio = hear(art(connect(GAIN, scale, VELOCITY, transform=transform), level=level), note(velocity=32))
    assert gain_db(audio) == pytest.approx(expected_db, abs=0.15)


def test_the_volume_envelope_attacks_in_amplitude_and_falls_96_db_in_its_times(hear, gain_db):
    stages = (ATTACK, -2400), (0x20C, -3600), (DECAY, 0), (SUSTAIN, 750), (RELEASE, 1200)
    audio = hear(art(*(connect(*stage) for stage in stages)))
    levels = [gain_db(audio, at) for at in (0.125, 0.3, 0.5, 0.9, 1.25)]
    assert levels == pytest.approx([-6, 0, -12, -24, -36], abs=0.3)


def test_the_key_scales_the_decay_from_key_0(hear, gain_db):
    audio = hear(art(connect(DECAY, 2400), connect(SUSTAIN, 0), connect(DECAY, -2400, KEY)), note(64))
    assert gain_db(audio) == pytest.approx(-24, abs=0.3)


@pytest.mark.parametrize(
    ("chunks", "events", "key"),
    [
        (art(connect(PITCH, 250)), note(), 71.5),
        (art(connect(PITCH, 6400, KEY)), note(81), 75),
        (art(connect(PITCH, 1200, EG2), connect(0x30E, 500)), note(), 75),
        (art(connect(PITCH, 1200, CC + 20, VELOCITY)), note(velocity=64) + cc(20, 64), 72),
        (art(connect(PITCH, 1200, 0, CC + 20, INVERTED >> 6 | SWITCH >> 6)), note(), 81),
        (art(connect(PITCH, 25600, WHEEL, 0x100), level=1), note() + bend(-1), 65),
        (art(connect(PITCH, 200)) + art(connect(PITCH, 100), level=1), note(), 71),
    ],
    ids=["constant", "key", "envelope", "two inputs", "control alone", "level 1 bend", "both levels"],
)
def test_connections_to_the_pitch(hear, chunks, events, key):
    assert key_of(span(hear(chunks, events), 0.2, 0.8)) == pytest.approx(key, abs=0.02)


def test_a_regions_articulation_replaces_all_of_the_instruments(hear):
    regions = [region(keys=(0, 69)), region(art(connect(PAN, -500)), keys=(70, 127))]
    audio = hear(art(connect(PITCH, 1200)), note(69, 0, 0.5), note(70, 1, 0.5), regions=regions)
    assert [key_of(span(audio, at, at + 0.4)) for at in (0, 1)] == pytest.approx([81, 70], abs=0.1)
    assert level_db(span(audio, 1, 1.4)[:, 1]) < level_db(span(audio, 1, 1.4)[:, 0]) - 60


@pytest.mark.parametrize(
    ("connections", "events", "depth", "rate_hz"),
    [
        ([connect(PITCH, 40, LFO), connect(0x104, 0)], [], 40, 8.18),
        ([connect(PITCH, 40, VIBRATO), connect(0x114, -1200), connect(0x104, 0)], [], 40, 4.09),
        ([connect(PITCH, 30, LFO, CC + 1)], cc(1, 127), 30, 5),
        ([connect(PITCH, 60, VIBRATO, PRESSURE)], [(0, "d040")], 30, 5),
        ([], cc(1, 127), 50, 5),
    ],
)
def test_vibrato_has_its_depth_and_rate(hear, connections, events, depth, rate_hz):
    curve = span(pitch_curve(hear(art(*connections), note(length=2), events), 440), 0.2, 1.8)
    assert np.ptp(curve) / 2 == pytest.approx(depth, abs=2)
    assert peak_hz(curve, 2, 20) == pytest.approx(rate_hz, abs=0.1)


def test_the_lfo_moves_the_gain(hear):
    audio = hear(art(connect(GAIN, 60, LFO), connect(0x104, -3600)), note(length=2))
    assert np.ptp(levels_db(span(audio, 0.1, 1.9), 0.025)) == pytest.approx(12, abs=0.7)


@pytest.mark.parametrize(
    ("connections", "expected_db"),
    [
        ([connect(CUTOFF, 32767)], 0),
        ([connect(CUTOFF, 4500)], -24),
        ([connect(CUTOFF, 6900), connect(RESONANCE, 120)], 3),
        ([connect(CUTOFF, 13000), connect(CUTOFF, 3600, VELOCITY), connect(CUTOFF, -9000, EG2)], -24),
    ],
    ids=["off", "two octaves below", "resonant", "limited before its envelope"],
)
def test_the_filter(hear, gain_db, connections, expected_db):
    assert gain_db(hear(art(*connections))) == pytest.approx(expected_db, abs=0.5)
