"""Reading SoundFonts: containers, generators, modulators, stereo pairs, repairs and timing under TSM."""

import struct

import numpy as np
import pytest
import soundfile

import sampler
from tests.helpers import (
    RATE,
    bowed,
    cc,
    cents,
    hz,
    level_db,
    note,
    peak_hz,
    pitch_curve,
    plucked,
    sine,
    song,
    span,
    tone_db,
)
from tests.soundfonts import TONE, soundfont

LOOPED = {"mode": 1, "sample": 0}


@pytest.fixture
def font(studio):
    return lambda *zones, **options: studio.write("font.sf2", soundfont({(0, 0): zones}, **options))


@pytest.mark.parametrize(
    "options", [{}, {"bits": 0}, {"bits": 24}, {"pad": False}, {"bits": 0, "pad": False}]
)
def test_every_container_plays_its_loop_in_tune(font, play, options):
    audio = play(font(LOOPED, **options), note(81, 0, 3))
    assert peak_hz(span(audio, 2, 3)) == pytest.approx(882, abs=0.02)


def test_24_bit_data_keeps_its_low_byte(font):
    zone = sampler.load_bank(font(LOOPED, bits=24)).instruments[0].zones[0]
    assert zone.sample.read(print)[0] == pytest.approx(TONE[0], abs=2**-23)


def test_the_loop_end_is_exclusive_and_offsets_move_it(font, play):
    path = font({"loop_start": 100, "loop_end": -19_800, **LOOPED})
    assert peak_hz(span(play(path, note(69, 0, 2)), 1, 2)) == pytest.approx(441, abs=0.02)


def test_presets_add_to_instruments_and_zones_inherit_the_global_one(font, play):
    path = font({"coarse": 5, "fine": 99}, {"fine": -30, **LOOPED}, outer={"coarse": 2, "root": 10})
    assert cents(peak_hz(play(path, note())), 441) == pytest.approx(670, abs=0.1)


def test_attenuation_is_scaled_by_four_tenths(font, play):
    levels = [level_db(play(font({"attenuation": a, **LOOPED}), note())) for a in (0, 100)]
    assert levels[0] - levels[1] == pytest.approx(4, abs=0.01)


def test_a_stereo_pair_is_one_zone_and_keeps_its_sides(font, play):
    path = font(
        {"pan": 500, **LOOPED},
        {"pan": -500, "mode": 1, "sample": 1},
        samples=[TONE, (sine(882, 0.5), TONE[1])],
    )
    assert len(sampler.load_bank(path).instruments[0].zones) == 1
    assert [peak_hz(side) for side in play(path, note()).T] == pytest.approx([882, 441], abs=0.1)


@pytest.mark.kernels
@pytest.mark.parametrize("length", [0.2, 3.3])
def test_a_sustain_loop_is_left_at_note_off(font, play, length):
    sample = (np.append(sine(441, 0.3), sine(882, 0.5)), (4000, 5000))
    audio = play(font({"release": 4000, "mode": 3, "sample": 0}, samples=[sample]), note(69, 0, length))
    heard = [peak_hz(span(audio, length + at, length + at + 0.1)) for at in (-0.1, 0.3)]
    assert heard == pytest.approx([441, 882], abs=1)


@pytest.mark.parametrize(("method", "vibrato_hz"), [("none", 11), ("wsola", 5.5), ("pv", 5.5)])
def test_tsm_gives_a_zone_its_recorded_timing(font, play, method, vibrato_hz):
    audio = play(font({"sample": 0}, samples=[(bowed(), (0, 0))]), note(81, 0, 0.7), tsm=method)
    assert peak_hz(span(pitch_curve(audio, 880), 0.1, 0.65), 2, 30) == pytest.approx(vibrato_hz, rel=0.05)


def test_a_drum_hit_of_no_length_sounds(studio, play):
    path = studio.write("kit.sf2", soundfont({(128, 0): [{"sample": 0}]}))
    assert level_db(span(play(path, note(69, 0, 0, channel=10)), 0.3, 0.45)) > -30


@pytest.mark.parametrize(
    ("zone", "warning"),
    [
        ({"sample": 7}, "no sample 7"),
        ({"start": 30_000, "sample": 0}, "leave nothing"),
        ({"loop_end": -30_000, **LOOPED}, "mended the loop"),
        ({"loop_end": -20_000, **LOOPED}, "skipped the loop"),
        ({"modulators": [(0x0081, 0x8001, 9, 0, 0)], **LOOPED}, "linked modulators"),
    ],
)
def test_a_bad_zone_is_skipped_with_a_warning_and_the_rest_plays(font, zone, warning):
    warnings = []
    audio = sampler.render(song(note()), font({"coarse": 12, **LOOPED}, zone), warn=warnings.append)
    assert peak_hz(audio, 600) == pytest.approx(882, abs=0.1)
    assert [warning in text and "font.sf2" in text for text in warnings] == [True]


def test_a_chunk_that_claims_too_much_is_refused(studio):
    data = soundfont({(0, 0): [LOOPED]})
    at = data.index(b"smpl") + 4
    with pytest.raises(sampler.SamplerError, match=r'big\.sf2: the "smpl" chunk claims 4,000,000,000 bytes'):
        sampler.load_bank(studio.write("big.sf2", data[:at] + struct.pack("<I", 4 * 10**9) + data[at + 4 :]))


def test_an_extracted_preset_sounds_like_the_font(font, play, cli, tmp_path):
    shaped = {
        "attack": -3600,
        "decay": 0,
        "sustain": 100,
        "release": -1200,
        "attenuation": 60,
        "pan": 200,
        "cutoff": 8000,
    }
    path = font({"keys": (0, 70), "fine": 20, **shaped, **LOOPED}, {"root": 50, **LOOPED})
    assert cli("bank", "extract", path, "--program", "piano", "-o", tmp_path / "out").status == 0
    events = note(64) + cc(7, 90) + note(80, 1, 1, 70)
    original, copy = (span(play(bank, events), 0, 2) for bank in (path, tmp_path / "out/bank.yaml"))
    assert level_db(original - copy) < level_db(original) - 35
    assert "--force" in cli("bank", "extract", path, "--program", "0", "-o", tmp_path / "out").err


def test_a_samples_name_cannot_move_its_file_out_of_the_folder(studio, cli):
    data = soundfont({(0, 0): [LOOPED]}).replace(b"s0" + bytes(18), b"../../evil".ljust(20, b"\0"))
    assert (
        cli(
            "bank", "extract", studio.write("f.sf2", data), "--program", "0", "-o", studio.folder / "a/b"
        ).status
        == 0
    )
    (written,) = studio.folder.rglob("*.wav")
    assert (written.parent, soundfile.info(written).samplerate) == (studio.folder / "a/b", RATE)


def test_a_sample_stored_sped_up_keeps_the_timing_that_its_zone_gives_it(font, play):
    path = font({"keys": (57, 69), "root": 81, "sample": 0}, samples=[(bowed()[::2], (0, 0))])
    audio = play(path, note(62, 0, 1.3), tsm="wsola")
    assert peak_hz(span(pitch_curve(audio, hz(62)), 0.1, 1.2), 2, 30) == pytest.approx(5.5, rel=0.05)


@pytest.mark.parametrize("key", [40, 64, 90])
def test_a_single_cycle_stays_in_tune_under_auto(font, play, key):
    saw = np.linspace(-0.5, 0.5, 100)
    audio = play(font(LOOPED, samples=[(saw, (0, 100))]), note(key), tsm="auto")
    assert cents(peak_hz(audio), 441) == pytest.approx(100 * (key - 69), abs=0.5)


TWO_TONES = np.append(sine(441, 0.5), sine(882, 0.5))
ODD_ZONES = {
    "the sample runs during the delay": ({"delay": -1200}, (TWO_TONES, (0, 0)), (0.6, 0.8), 882),
    "reversed loop points": ({"mode": 1}, (TONE[0], TONE[1][::-1]), (1.2, 1.4), 441),
    "a loop past the end": ({"mode": 1}, (sine(441, 1), (100, 10**6)), (1.2, 1.4), 441),
    "an end offset inside the loop": ({"mode": 1, "end": -30_000}, (TWO_TONES, (0, 44_100)), (0.6, 0.8), 882),
    "a sound after a silent loop": (
        {"mode": 3, "release": 4800},
        (np.append(np.zeros(64), sine(441)), (8, 40)),
        (1.6, 1.9),
        441,
    ),
    "a sound that starts at note-off": ({"mode": 2, "release": 2400}, TONE, (1.55, 1.8), 441),
    "an envelope four octaves up": (
        {"mode": 1, "env_pitch": 4800},
        (sine(110.25), (0, 44_000)),
        (1.3, 1.45),
        1764,
    ),
    "a blip before a high tone": (
        {"mode": 1, "env_pitch": 5200, "env_decay": -3986, "env_sustain": 1000},
        (sine(7056), (0, 44_100)),
        (0.5, 0.8),
        7056,
    ),
    "a modulator with only an amount source": (
        {"mode": 1, "modulators": [(0, 52, 1200, 0x94, 0)]},
        TONE,
        (1, 1.4),
        882,
    ),
}


@pytest.mark.kernels
@pytest.mark.parametrize(("zone", "sample", "during", "wanted_hz"), ODD_ZONES.values(), ids=ODD_ZONES)
def test_unusual_zones_play_at_the_right_pitch(font, play, zone, sample, during, wanted_hz):
    audio = play(font({**zone, "sample": 0}, samples=[sample]), cc(20, 127), note(69, 0, 1.5))
    assert peak_hz(span(audio, *during)) == pytest.approx(wanted_hz, rel=0.001)
    assert level_db(span(audio, *during)) > -35
    assert span(audio, 0, 1.49).any() == (zone.get("mode", 0) < 2)


def test_flac_samples_and_a_fonts_own_default_modulators(font, play):
    own = b"DMOD" + struct.pack("<IHHhHH", 20, 0x94, 52, 1200, 0, 0) + bytes(10)
    loud, soft = (
        play(font(LOOPED, bits=0, packing="FLAC", info=own), cc(20, 127), note(velocity=v)) for v in (127, 9)
    )
    assert peak_hz(loud) == pytest.approx(882, abs=0.1)
    assert np.array_equal(loud, soft)  # the default modulator for velocity is gone


@pytest.mark.parametrize(
    ("zone", "events", "release_s"),
    [
        ({"release": -12_000, "modulators": [(2, 38, 10_800, 0, 0)]}, [], 0.5),
        ({"release": -3600, "modulators": [(0xC8, 38, 6000, 0, 0)]}, cc(72, 0) + cc(72, 127, 0.5), 4),
    ],
    ids=["limits come after modulators", "a controller acts in mid-note"],
)
def test_a_modulated_release(font, play, zone, events, release_s):
    audio = play(font({**zone, **LOOPED}), events, note())
    fallen_db = level_db(span(audio, 0.5, 0.9)) - level_db(span(audio, 1.195, 1.205))
    assert fallen_db == pytest.approx(96 * 0.2 / release_s, abs=0.5)


def test_the_reverb_is_as_wet_as_fluidsynths(font, play):
    noise = np.convolve(np.random.default_rng(1).normal(0, 0.05, 2 * RATE), 0.9 ** np.arange(100), "same")
    path = font(LOOPED, samples=[(noise, (0, 2 * RATE))])
    dry, wet = (span(play(path, cc(91, 127), note(69, 0, 2), dry=dry), 1, 2) for dry in (True, False))
    assert level_db(wet - dry) - level_db(dry) == pytest.approx(-13, abs=1.5)


@pytest.mark.parametrize("loop", [(2000, 22_000), (2500, 15_100)], ids=["moved", "shorter"])
@pytest.mark.parametrize("method", ["none", "wsola", "pv"])
def test_sides_with_different_lengths_and_loops_keep_their_image(font, play, loop, method):
    sides = {"pan": -500, "hold": -12_000, **LOOPED}, {"pan": 500, "hold": -11_900, "mode": 1, "sample": 1}
    path = font(*sides, samples=[TONE, (np.roll(sine(441, 0.6), 12), loop)])
    audio = play(path, note(74, 0, 10), tsm=method)
    correlations = [np.corrcoef(span(audio, at, at + 0.5).T)[0, 1] for at in np.arange(0.1, 9.5, 0.5)]
    assert correlations == pytest.approx([np.cos(2 * np.pi * 0.12)] * len(correlations), abs=0.02)


def test_installed_fonts_are_listed_and_taken_by_name(cli, studio, play, monkeypatch):
    for name in ("Octave Up.SF2", "Octave Down.sf3"):
        studio.write(f"share/soundfonts/{name}", soundfont({(0, 0): [{"coarse": 12, **LOOPED}]}))
    monkeypatch.setenv("XDG_DATA_DIRS", str(studio.folder / "share"))
    assert "Octave Up" in cli("bank", "list").out
    assert peak_hz(play("octave u", note())) == pytest.approx(882, abs=0.1)
    for name, message in (("octave", "could be any of"), ("Oktave Up", 'did you mean "Octave Up"')):
        with pytest.raises(sampler.SamplerError, match=message):
            sampler.load_bank(name)


def test_a_bank_that_plays_no_note_is_named_with_the_flag_that_would_use_it(font, play):
    warnings, hit = [], note(69, channel=10)
    play(font(LOOPED), hit, warn=warnings.append)
    assert [text.partition("font.sf2: ")[2] for text in warnings] == [
        "plays no note of MIDI data; --assign drums=P0.0 would use it"
    ]
    assert peak_hz(play(font(LOOPED), hit, assign={"drums": "P0.0"}, warn=pytest.fail)) == pytest.approx(
        441, abs=0.1
    )


def test_tsm_keeps_the_balance_between_a_fonts_zones(font, play):
    zones = {"keys": (0, 80), "sample": 0}, {"keys": (81, 127), "root": 93, "sample": 1}
    path = font(*zones, samples=[(plucked(), (0, 0)), (plucked(1760), (0, 0))])
    plain, time_scaled = (
        [level_db(play(path, note(key, 0, 0.4), tsm=tsm)) for key in (80, 81)] for tsm in ("none", "wsola")
    )
    assert np.diff(time_scaled) == pytest.approx(np.diff(plain), abs=0.5)


@pytest.mark.parametrize(
    "samples",
    [
        [(np.linspace(-0.5, 0.5, 100), (0, 100))] * 2,
        [(sine(441, 0.02), (100, 700)), (bowed(441), (10_000, 50_000))],
    ],
    ids=["two bare waves", "a sine under a recording"],
)
def test_layers_that_rely_on_their_phase_keep_it(font, play, samples):
    path = font({"fine": 6, **LOOPED}, {"mode": 1, "sample": 1}, samples=samples)
    assert np.array_equal(play(path, note(58), tsm="wsola"), play(path, note(58), tsm="none"))


def test_the_top_zone_of_a_sped_up_font_keeps_its_timing_too(font, play):
    zones = ({"keys": keys, "root": root, "sample": 0} for keys, root in (((50, 59), 70), ((60, 127), 76)))
    audio = play(font(*zones, samples=[(bowed()[::2], (0, 0))]), note(69, 0, 1.3), tsm="wsola")
    assert peak_hz(span(pitch_curve(audio, hz(74)), 0.1, 1.2), 2, 30) == pytest.approx(5.5, rel=0.05)


@pytest.mark.parametrize(
    ("written", "limit", "envelope"), [(-500, 1500, 4200), (16_000, 13_500, -7000)], ids=["low", "high"]
)
def test_a_cutoff_is_limited_before_its_envelope(font, play, written, limit, envelope):
    beyond, at, opened = (
        level_db(span(play(font(zone | LOOPED), note()), 0.3, 0.7))
        for zone in (
            {"cutoff": written, "env_cutoff": envelope},
            {"cutoff": limit, "env_cutoff": envelope},
            {},
        )
    )
    assert beyond == pytest.approx(at, abs=0.01)
    assert at < opened - 3


def test_a_modulated_cutoff_is_limited_before_its_envelope(font, play):
    lowered = {"cutoff": 3000, "modulators": [(0x0002, 8, -4000, 0, 0)]}  # by the velocity
    modulated, plain = (
        level_db(span(play(font(zone | {"env_cutoff": 4200} | LOOPED), note()), 0.3, 0.7))
        for zone in (lowered, {"cutoff": 1500})
    )
    assert modulated == pytest.approx(plain, abs=0.01)


def test_the_later_of_two_notes_on_one_tick_ends_its_exclusive_class(font, play):
    path = font({"exclusive": 1, **LOOPED})
    for first, second in ((69, 81), (81, 69)):
        audio = span(play(path, note(first, 0.1), note(second, 0.1)), 0.6, 1)
        assert tone_db(audio, first) < tone_db(audio, second) - 60
