"""Notes end on time, make way for each other, and are shaped from their neighbours under `phrasing`."""

import numpy as np
import pytest
import scipy.signal

import sampler
from sampler.bank.families import family_of_name
from tests.helpers import (
    RATE,
    bend,
    bowed,
    cc,
    cents,
    clicks_db,
    clock,
    hz,
    level_db,
    levels_db,
    note,
    one_channel,
    peak_hz,
    plucked,
    program,
    sine,
    song,
    span,
)

STEADY = bowed(attack_s=0.03, vibrato_cents=0)
TUNE = [60, 62, 64, 67, 65, 69, 72, 71, 67, 64, 62, 60]


def line(keys, step=0.5, length=None, channel=1):
    return [e for n, key in enumerate(keys) for e in note(key, n * step, length or step, 100, channel)]


def shaped(levels_at):
    """A 2.5 s tone whose level follows straight lines through (seconds, dB) points."""
    times, levels = zip(*levels_at, strict=True)
    return bowed(seconds=3, attack_s=0.03, vibrato_cents=0)[: int(2.5 * RATE)] * 10 ** (
        np.interp(clock(2.5), times, levels) / 20
    )


def drop_db(audio, at, body=(0.2, 0.4)):
    return level_db(span(audio, *body)) - level_db(span(audio, at, at + 0.02))


def note_levels(audio, step=0.5):
    return np.array(
        [level_db(span(audio, (n + 0.3) * step, (n + 0.7) * step)) for n in range(1, len(TUNE) - 1)]
    )


def note_cents(audio):
    return np.array(
        [cents(peak_hz(span(audio, n / 2 + 0.1, n / 2 + 0.4)), hz(k)) for n, k in enumerate(TUNE)]
    )


@pytest.mark.parametrize(
    "levels",
    [[(1, 0), (1.5, -6), (1.6, -60)], [(1, 0), (2.5, -45)], [(1.5, 0), (1.6, -22), (2.5, -22)]],
    ids=["taper and stop", "slow fade", "noise after it"],
)
def test_a_note_ends_when_it_is_written_to(studio, play, levels):
    audio = play(studio.bank(shaped(levels), "fit: sustain"), note(69, 0, 0.5), end=1.5)
    assert drop_db(audio, 0.47) < 1
    assert drop_db(audio, 0.56) > 6 and drop_db(audio, 0.62) > 15


def test_a_note_keeps_the_tail_of_its_room(studio, play):
    audio = play(studio.bank(shaped([(1.2, 0), (1.27, -22), (2.5, -71)])), note(69, 0, 0.5), end=1.5)
    assert [drop_db(audio, at) for at in (0.8, 1.0)] == pytest.approx([31.5, 39.5], abs=2)


def test_a_marked_release_plays_as_it_was_recorded(studio, play):
    bank = studio.bank(shaped([(1, 0), (2.5, -45)]), sample="root: 69, release_start_s: 1")
    assert drop_db(play(bank, note(69, 0, 0.5)), 0.7) == pytest.approx(6, abs=1)


@pytest.mark.parametrize(
    "recording",
    [
        shaped([(1.5, 0), (1.5001, -70)]),
        shaped([(1.5, 0), (1.56, -9), (1.5601, -90)]),
        plucked()[: RATE // 2],
    ],
    ids=["held", "in its release", "plucked"],
)
def test_a_recording_that_was_cut_off_is_faded(studio, play, recording):
    audio = play(studio.bank(np.pad(recording, (0, RATE // 4))), note(69, 0, 0.7), end=1.5)
    levels = levels_db(span(audio, 0.3, 1.4), 0.01)
    assert -np.diff(levels)[levels[:-1] > levels[0] - 25].min() < 8
    assert clicks_db(audio * np.clip(clock(len(audio) / RATE) / 0.3, 0, 1)[:, None] ** 3) < -60


def test_a_wind_note_that_tapers_is_held_and_a_slow_ring_is_not(studio, play):
    taper = 10 ** (-3.5 * clock(2) / 20)
    for attack_s, is_held in ((0.05, True), (0.002, False)):
        audio = play(studio.bank(bowed(seconds=2, attack_s=attack_s) * taper), note(69, 0, 5))
        assert (drop_db(audio, 4.5) < 6) == is_held


@pytest.mark.parametrize("chord", [[69], [60, 64, 67]])
@pytest.mark.parametrize("length", [0.5, 0.52])
def test_repeated_notes_are_heard_apart(studio, play, chord, length):
    audio = play(studio.bank(STEADY), *(line([key] * 2, length=length) for key in chord))
    assert 9 < max(drop_db(audio, at) for at in np.arange(0.46, 0.52, 0.005)) < 25


def test_a_grace_note_makes_way_for_the_next(studio, play):
    audio = play(studio.bank(sine(seconds=2)), note(72, 0, 0.02), note(69, 0.02, 0.5))
    spectrum = np.abs(np.fft.rfft(one_channel(span(audio, 0.05, 0.15)) * np.hanning(RATE // 10)))
    assert spectrum[52] < 10 ** (-24 / 20) * spectrum[44]


def test_a_chord_and_a_banks_own_release_are_left_to_ring(studio, play):
    chords = line([60, 62]) + line([64, 65]) + line([67, 69])
    for settings, events in (("", chords), ("envelope: {release_s: 3}", line([60, 62]))):
        bank, starts = studio.bank(sine(seconds=2), settings), range(0, len(events), 2)
        alone = sum(span(play(bank, events[n : n + 2], end=1.2), 0, 1.2) for n in starts)
        assert span(play(bank, events, end=1.2), 0, 1.2) == pytest.approx(alone, abs=1e-3)


@pytest.mark.kernels
@pytest.mark.parametrize("number", [40, 48, 53, 56, 71, 73])
def test_phrasing_shapes_a_line_without_clicks_or_holes(studio, play, number):
    bank = studio.bank(STEADY, f"program: {number}, phrasing: 1")
    audio = play(bank, program(number), line(TUNE), jobs=1)
    assert 0.3 < np.abs(np.diff(note_levels(audio))).mean() < 4.5
    assert np.abs(note_cents(audio)).max() < 15
    assert levels_db(span(audio, 0.1, 5.8), 0.04).min() > level_db(span(audio, 0.1, 5.8)) - 22
    assert clicks_db(audio, 12_000) < -50
    assert np.array_equal(audio, play(bank, program(number), line(TUNE), jobs=3))


def test_the_amount_scales_the_shaping_and_the_option_replaces_the_key(studio, play):
    bank = studio.bank(STEADY, "legato: true, phrasing: 1")
    none, half, full = (
        note_levels(play(bank, line(TUNE), phrasing=amount)).std() for amount in (0, 0.5, None)
    )
    assert none < 0.1 and full > 1 and half == pytest.approx(full / 2, abs=0.15)


def test_a_bowed_note_swells_and_a_wind_note_does_not(studio, play):
    bank = studio.bank(STEADY, "phrasing: 1")
    swells = [-drop_db(play(bank, program(number), note(69, 0, 1)), 0.55, (0.15, 0.2)) for number in (42, 71)]
    assert swells[0] > 2.5 and abs(swells[1]) < 0.5


def test_a_phrased_note_starts_on_its_sample_and_a_lone_one_is_in_tune(studio, play):
    audio = play(studio.bank(STEADY, "phrasing: 1"), note(69, 0.5, 1))
    assert np.flatnonzero(audio[:, 0])[0] - RATE // 2 in range(3)
    assert abs(cents(peak_hz(span(audio, 0.6, 1.3)), 440)) < 0.5


def test_a_trill_flows(studio, play):
    audio = play(studio.bank(STEADY, "phrasing: 1"), line([69, 71] * 12, 0.07))
    assert np.percentile(levels_db(span(audio, 0.1, 1.6), 0.02), 5) > level_db(span(audio, 0.1, 1.6)) - 7


def test_the_songs_own_controllers_win(studio, play):
    bank, times = studio.bank(STEADY, "program: 0-127, phrasing: 1"), np.arange(0, 6, 0.1)
    expression = [cc(11, 127 - n % 2, at) for n, at in enumerate(times)]
    assert note_levels(play(bank, line(TUNE), *expression)).std() < 0.25
    bends = [bend(n % 2 / 1000, at) for n, at in enumerate(times)]
    assert (
        np.abs(note_cents(play(bank, line(TUNE), *bends))).max()
        < 1
        < np.abs(note_cents(play(bank, line(TUNE)))).max()
    )


def test_a_part_is_phrased_the_same_with_and_without_the_others(studio, play):
    bank, parts = studio.bank(STEADY, "phrasing: 1"), (line(TUNE), line(TUNE[::-1], channel=2))
    alone = sum(span(play(bank, part), 0, 6) for part in parts)
    assert span(play(bank, *parts), 0, 6) == pytest.approx(alone, abs=1e-4)


def test_soft_winds_are_darker_under_phrasing(studio, play):
    def centroid(bank, velocity):
        rates, powers = scipy.signal.welch(
            one_channel(span(play(bank, note(57, 0, 1, velocity)), 0.2, 0.5)), RATE, nperseg=4096
        )
        return np.average(rates, weights=powers**0.5)

    bright = sum(sine(220 * n, 2) / n**0.7 for n in range(1, 25)) / 4
    banks = (
        studio.bank(bright, f"program: [71, 0], dynamics: velocity, phrasing: {n}", "root: 57")
        for n in (0, 1)
    )
    plain, phrased = (centroid(bank, 30) / centroid(bank, 120) for bank in banks)
    assert 0.25 < phrased < 0.55 < plain


@pytest.mark.parametrize(
    ("number", "changes"),
    [(0, False), (19, False), (45, False), (80, False), (41, True), (52, True), (57, True), (68, True)],
)
def test_the_option_phrases_only_the_blown_bowed_and_sung_programs_of_a_font(play, number, changes):
    plain, off, on = (play(None, program(number), line(TUNE[:4]), phrasing=n) for n in (None, 0, 1))
    assert np.array_equal(plain, off)
    assert np.array_equal(plain, on) != changes


def test_an_sfz_instrument_is_phrased_by_its_name_if_it_holds_its_notes(studio, play):
    for name, audio, changes in (
        ("flute", STEADY, True),
        ("keys", STEADY, False),
        ("cello", plucked(), False),
    ):
        studio.record(f"{name}.wav", audio)
        bank = studio.write(f"{name}.sfz", f"<region> sample={name}.wav pitch_keycenter=69")
        plain, phrased = (play(bank, line(TUNE[:4]), phrasing=n) for n in (None, 1))
        assert np.array_equal(plain, phrased) != changes


def test_a_batch_renders_again_when_the_phrasing_changes(studio):
    path = studio.write("a.mid", song(program(73), line(TUNE[:2])))
    rows = [sampler.render_batch(path, studio.folder / "out", phrasing=n, jobs=1) for n in (None, 1, 1)]
    assert [row["skipped"] for (row,) in rows] == [False, False, True]


def test_an_amount_out_of_range_is_refused(cli, studio):
    assert "phrasing must be from 0 to 1" in cli("render", studio.write("a.mid", song()), "--phrasing", 2).err


def test_a_filtered_note_enters_a_quieter_release_without_a_click(studio, play):
    bank = studio.bank(shaped([(1, 0), (1.5, -9), (1.6, -60)]), "fit: sustain, cutoff_hz: 9000, vary: 0.5")
    audio = play(bank, note(69, 0, 0.5), bend(0.1, 0.2))
    assert clicks_db(audio * np.clip(clock(len(audio) / RATE) / 0.45, 0, 1)[:, None] ** 8) < -70


@pytest.mark.parametrize("length", [0.01, 0.02, 0.04])
def test_a_grace_note_within_a_slur_leaves_no_hole(studio, play, length):
    events = note(67, 0, 0.5), note(71, 0.5, length), note(69, 0.5 + length, 0.5)
    audio = play(studio.bank(bowed(attack_s=0.2, vibrato_cents=0), "phrasing: 1"), *events)
    assert max(drop_db(audio, at, (0.3, 0.4)) for at in np.arange(0.45, 0.65, 0.005)) < 10


def test_no_slur_of_a_long_line_is_a_hole(studio, play):
    audio = play(studio.bank(STEADY, "phrasing: 1"), line(TUNE[1:] * 9, 0.4))
    dips = [drop_db(audio, 0.4 * n - 0.01, (0.4 * n - 0.25, 0.4 * n - 0.15)) for n in range(1, 99)]
    assert 6 < np.median(dips) < 10 and max(dips) < 18


def test_an_organ_is_slurred_without_a_dip_whatever_program_it_plays(play):
    bank = sampler.Bank.from_arrays([(STEADY, RATE, 69)], name="church organ", legato=True)
    assert np.ptp(levels_db(span(play(bank, program(73), line(TUNE[:4]), phrasing=1), 0.2, 1.9), 0.02)) < 1.5


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("Lead Trumpet", "brass"),
        ("english-horn", "reed"),
        ("Violins", "section"),
        ("Steel Strings", None),
        ("Marco Marimba", None),
        ("Synth Brass", None),
    ],
)
def test_a_name_gives_the_family(name, family):
    assert family_of_name(name) == family
