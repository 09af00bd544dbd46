"""S. Christian Collins's SoundFont specification test, item by item. Times are seconds into its song."""

import numpy as np
import pytest
import scipy.signal

import sampler
from tests.helpers import RATE, cents, level_db, levels_db, peak_hz, pitch_curve, span

VELOCITIES = np.arange(127, 0, -16)


class Rendering:
    def __init__(self, folder):
        self.song = sampler.load_song(folder / "sf_spec_test.mid")
        self.bank = sampler.load_bank(folder / "sf_spec_test.sf2")
        self.audio = sampler.render(self.song, self.bank, dry=True, gain_db=-12, warn=pytest.fail)

    def at(self, start, end):
        return span(self.audio, start, end)

    def tones(self, start, end):
        notes = self.song.notes[(self.song.notes.start_s > start - 0.1) & (self.song.notes.start_s < end)]
        return [self.at(note.start_s + 0.05, note.end_s) for note in notes]

    def levels(self, start, end):
        levels = np.array([level_db(tone) for tone in self.tones(start, end)])
        return levels - levels[0]

    def pitch(self, start, end, near=None):
        audio = self.at(start, end)
        return span(pitch_curve(audio, near or peak_hz(audio)), 0.05, end - start - 0.05)


@pytest.fixture(scope="module")
def test(corpus):
    return Rendering(corpus / "sf2-spec")


def density_db(audio):
    frequencies, density = scipy.signal.welch(audio[:, 0], RATE, nperseg=512)
    return frequencies, 10 * np.log10(density)


def centre_hz(audio):
    frequencies, levels = density_db(audio)
    return np.average(frequencies, weights=10 ** (levels / 10))


def test_01_volume_envelope(test):
    levels = np.array([level_db(test.at(t - 0.01, t + 0.01)) for t in (4, 3, 4.55, 6, 6.75)])
    assert levels - levels[0] == pytest.approx([0, -6, -4.8, -12, -36], abs=0.3)
    assert not test.at(1.7, 2.49).any()


def test_02_modulation_envelope(test):
    base, *rest = (peak_hz(test.at(t - 0.02, t + 0.02)) for t in (10, 12, 11, 12.75, 14, 14.75))
    shares = cents(np.array(rest), base) / cents(rest[0], base)
    assert shares == pytest.approx([1, 0.87, 0.75, 0.5, 0.25], abs=0.02)


@pytest.mark.parametrize(("start", "end"), [(17.5, 29), (31.5, 39)], ids=["03 decay", "04 hold"])
def test_key_to_envelope(test, start, end):
    tones = test.tones(start, end)
    lengths = np.array([(levels_db(tone, 0.01) > -50).sum() / 100 + 0.05 for tone in tones])
    assert lengths[1:] / lengths[:-1] == pytest.approx([2] * 4, rel=0.15)
    assert np.ptp([peak_hz(tone) for tone in tones]) < 1


@pytest.mark.parametrize("start", [42, 46.5])
def test_05_modulation_lfo(test, start):
    levels = 20 * np.log10(np.abs(scipy.signal.hilbert(test.at(start + 0.1, start + 2.85)[:, 0])))
    assert np.ptp(span(levels, 0.2, 2.5)) == pytest.approx(12, abs=0.4)
    assert peak_hz(levels - levels.mean(), 1, 20) == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize("start", [51.5, 56.5], ids=["06 vibrato LFO", "07 mod wheel"])
def test_vibrato(test, start):
    curve = test.pitch(start + 1, start + 2.9)
    assert peak_hz(curve - curve.mean(), 1, 20) == pytest.approx(4, abs=0.1)


def test_08_scale_tune_and_root_key(test):
    assert np.ptp([peak_hz(tone) for tone in test.tones(61, 64)]) < 0.1


def test_09_filter_cutoff(test):
    *tones, open_tone = test.tones(65.5, 76)
    cutoffs = [500, 1000, 1500, *range(2000, 10_001, 1000), 12_000, 15_000]
    for tone, cutoff in zip(tones[4:], cutoffs, strict=False):
        frequencies, levels = density_db(tone)
        assert np.interp(cutoff, frequencies, levels - density_db(open_tone)[1]) == pytest.approx(-3, abs=0.7)
    assert (np.diff([level_db(tone) for tone in tones[:5]]) > 1).all()


def test_10_filter_resonance(test):
    peaks = [
        levels[np.abs(f - 4000) < 200].max() - levels[3:12].mean()
        for f, levels in map(density_db, test.tones(77.5, 84))
    ]
    assert (np.diff(peaks[:7]) > 2).all()
    assert peaks[4] - peaks[1] == pytest.approx(15, abs=2.5)


def test_11_attenuation(test):
    assert test.levels(85.5, 89.5) == pytest.approx(-2 * np.arange(7), abs=0.02)


def test_12_negative_attenuation(test):
    assert test.levels(91, 95) == pytest.approx([0] * 7, abs=0.35)


@pytest.mark.parametrize(("start", "depth"), [(97.5, 96), (103.5, 144), (109.5, 48), (121.5, 0)])
def test_13_concave_velocity_curves(test, start, depth):
    assert test.levels(start, start + 4) == pytest.approx(
        depth / 96 * 40 * np.log10(VELOCITIES / 127), abs=0.05
    )


def test_13_linear_velocity_curve(test):
    assert test.levels(115.5, 119.5) == pytest.approx(96 * (VELOCITIES / 127 - 1), abs=0.05)


@pytest.mark.parametrize(
    ("start", "falls"), [(128.5, False), (134.5, True), (140.5, False), (146.5, False), (152.5, False)]
)
def test_14_velocity_to_cutoff(test, start, falls):
    steps = np.diff(np.log2([centre_hz(tone) for tone in test.tones(start, start + 4)]))
    assert (steps < -0.4).all() if falls else (np.abs(steps) < 0.01).all()


def test_15_wheel_to_cutoff(test):
    closed, opened, again = (centre_hz(test.at(t, t + 0.2)) for t in (159.05, 160.9, 162.75))
    assert opened > 1.5 * max(closed, again)


def test_16_sample_offset(test):
    """The start offset skips the first word of a sample that says "not supported"."""
    note = test.song.notes[np.searchsorted(test.song.notes.start_s, 166.9)]
    zone = next(z for z in test.bank.find(test.song.patches[note.patch])[0].zones if note.key in z.keys)
    sound = test.at(note.start_s, note.start_s + 0.4)[:, 0]
    recording = scipy.signal.resample_poly(zone.sample.read(print)[0], RATE, zone.sample.rate)
    found = scipy.signal.correlate(recording, sound, "valid").argmax() * zone.sample.rate / RATE
    assert found == pytest.approx(zone["start"], abs=3)
    assert found > 0.1 * zone.sample.rate


@pytest.mark.parametrize(
    "start", [171.5, 181, 190.5, 201, 210.5, 220], ids=["17A", "17B", "17C", "18A", "18B", "18C"]
)
def test_effect_sends(test, start):
    notes = test.song.notes[np.searchsorted(test.song.notes.start_s, start - 0.1) :][:4]
    part = {"start_s": notes.start_s[0], "end_s": notes.start_s[0] + 7.9, "gain_db": -12}
    wet, dry = (span(sampler.render(test.song, test.bank, dry=dry, **part), 0, 7.9) for dry in (False, True))
    sends = np.array([level_db(span(wet - dry, at, at + 1.5)) for at in notes.start_s - notes.start_s[0]])
    assert sends[0] < sends[1] - 40
    assert (np.diff(sends[1:]) > -0.5).all()
    assert sends[3] > sends[1] + 2


def test_19_interpolation(test):
    frequencies, levels = density_db(test.at(230.2, 236))
    assert levels[frequencies > 21_500].max() < levels.max() - 85


@pytest.mark.parametrize(("start", "first"), [(240, -200), (247.5, 0), (255, 200)])
def test_20_pitch_bend(test, start, first):
    curve = test.pitch(start, start + 4.9, peak_hz(test.at(start, start + 0.3)))
    extremes = [half[np.abs(half).argmax()] for half in np.array_split(curve, 2)]
    assert extremes == pytest.approx([first, -first], abs=6)


def test_21_exclusive_class(test):
    assert level_db(test.at(262.4, 263)) < level_db(test.at(262, 262.1)) - 60


def test_22_panning(test):
    powers = {
        part: np.array([(tone**2).mean(axis=0) for tone in test.tones(start, start + 4.5)])
        for part, start in zip("ABCDEF", range(266, 300, 6), strict=True)
    }
    shares = {part: power[:, 1] / power.sum(axis=1) for part, power in powers.items()}
    assert shares["A"] == pytest.approx(np.sin(np.linspace(0, np.pi / 2, 9)) ** 2, abs=0.002)
    assert shares["C"][[0, 4, 8]] == pytest.approx([0.25, 0.5, 0.75], abs=0.01)
    assert shares["E"][[0, 4, 8]] == pytest.approx([0, 0.5, 1], abs=0.01)
    for internal, by_controller in ("AB", "CD", "EF"):
        assert shares[by_controller] == pytest.approx(shares[internal], abs=0.002)
