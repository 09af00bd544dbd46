"""The structure of DLS banks: waves, regions, bank numbers, conditions, and what is refused."""

import io
import pickle
import struct
from uuid import UUID

import numpy as np
import pytest
import soundfile

import sampler
from sampler import limits
from sampler.bank.formats import read_font
from tests.dls_banks import DRUMS, PITCH, art, connect, dls, group, instrument, region, riff, wave, wsmp
from tests.helpers import RATE, cc, key_of, level_db, note, program, sine, span, sysex
from tests.soundfonts import soundfont

OCTAVE_UP = [region(link=1)]
LEVEL_2 = UUID("f14599e5-4689-11d2-afa6-00aa0024d8b6").bytes_le


@pytest.fixture
def hear(studio, play):
    """Play events, by default one A4, with a bank that is given as bytes."""
    return lambda bank, *events, **options: play(
        studio.write("a.dls", bank), *(events or [note()]), **options
    )


def test_a_looped_wave_sounds_while_its_key_is_down(hear):
    audio = hear(dls(waves=[wave(hz=880)]), note(69, 0, 1.5))
    assert key_of(span(audio, 1.1, 1.4)) == pytest.approx(81, abs=0.02)


def test_a_regions_root_tuning_gain_and_loop_replace_the_waves(hear):
    waves = [wave(wsmp(root=30, cents=10, gain_db=-20, loop=None))]
    audio = hear(dls(instrument(regions=[region(wsmp(root=57, cents=-50, gain_db=-6))]), waves=waves))
    assert key_of(span(audio, 0.5, 0.9)) == pytest.approx(80.5, abs=0.02)
    assert level_db(span(audio, 0.5, 0.9)) - level_db(span(hear(dls()), 0.5, 0.9)) == pytest.approx(
        -6, abs=0.1
    )


@pytest.mark.parametrize(("loop_type", "key"), [(0, 69), (1, 81)])
def test_a_release_loop_is_left_at_note_off(hear, loop_type, key):
    waves = [wave(wsmp(loop_type=loop_type), audio=np.r_[sine(440, 0.05), sine(880, 0.5)])]
    audio = hear(dls(instrument(art(connect(0x209, 2400))), waves=waves))
    assert [key_of(span(audio, at, at + 0.2)) for at in (0.7, 1.1)] == pytest.approx([69, key], abs=0.1)


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_24", "FLOAT", "ALAW", "ULAW", "IMA_ADPCM", "MS_ADPCM"])
def test_every_encoding_gives_the_same_wave(subtype):
    soundfile.write(file := io.BytesIO(), tone := sine(440, 0.2), RATE, subtype, format="WAV")
    (zone,) = read_font(dls(waves=[group(b"wave", file.getvalue()[12:])])).instruments[0].zones
    assert zone.sample.rate == RATE and zone["root"] == 60
    assert level_db(zone.sample.read(pytest.fail)[0, : len(tone)] - tone) < level_db(tone) - 25


@pytest.mark.parametrize(
    "bank",
    [
        dls(waves=[wave(audio=np.c_[sine(440, 0.05), sine(880, 0.05)])]),
        dls(instrument(regions=[region(channel=1), region(channel=2, link=1)])),
    ],
    ids=["one wave", "two regions"],
)
def test_stereo_keeps_its_sides_in_one_zone(hear, bank):
    assert [key_of(side) for side in span(hear(bank), 0.2, 0.8).T] == pytest.approx([69, 81], abs=0.1)
    assert len(read_font(bank).instruments[0].zones) == 1


def test_regions_are_chosen_by_key_and_velocity(hear):
    regions = [
        region(keys=(0, 59), velocities=(0, 0)),  # Level 1 may leave the velocities unset.
        region(keys=(60, 127), velocities=(0, 63)),
        region(keys=(60, 127), velocities=(64, 127), link=1),
    ]
    audio = hear(
        dls(instrument(regions=regions)), note(59, 0, 0.5), note(60, 1, 0.5, 63), note(60, 2, 0.5, 64)
    )
    assert [key_of(span(audio, at, at + 0.4)) for at in range(3)] == pytest.approx([59, 60, 72], abs=0.1)


@pytest.mark.parametrize(("other_group", "rings"), [(1, False), (2, True)])
def test_a_key_group_cuts_its_last_note(hear, other_group, rings):
    regions = [
        region(keys=(46, 46), key_group=1),
        region(wsmp(loop=None), keys=(69, 69), key_group=other_group),
    ]
    bank = dls(instrument(regions=regions, bank=DRUMS))
    audio = hear(bank, note(46, channel=10), note(69, 0.3, 0.1, channel=10))
    assert (level_db(span(audio, 0.4, 0.9)) > -60) == rings


@pytest.mark.parametrize(
    ("bank", "events", "channel"),
    [
        (8 << 8, cc(0, 8), 1),
        (121 << 8 | 6, cc(0, 121) + cc(32, 6), 1),
        (6, sysex("43104c00007e00") + cc(32, 6), 1),
        (DRUMS, [], 10),
        (120 << 8, cc(0, 120), 1),
    ],
    ids=["GS", "GM2", "XG", "drum flag", "GM2 drums"],
)
def test_bank_select_finds_an_instrument(hear, bank, events, channel):
    font = dls(instrument(regions=OCTAVE_UP, bank=bank, program=5), instrument(program=5))
    events = events + program(5, channel=channel) + note(69, 0.2, channel=channel)
    audio = hear(font, events, program(5, channel=2), note(69, 2, channel=2))
    assert [key_of(span(audio, at, at + 0.4)) for at in (0.4, 2.2)] == pytest.approx([81, 69], abs=0.1)


def test_an_instrument_that_only_cc32_selects_plays_without_an_xg_reset(hear):
    audio = hear(dls(instrument(regions=OCTAVE_UP, bank=6)), cc(32, 6), program(0), note())
    assert key_of(span(audio, 0.2, 0.8)) == pytest.approx(81, abs=0.1)


def condition(*words):
    return riff(b"cdl ", *(struct.pack("<H", word) if isinstance(word, int) else word for word in words))


def constant(value):
    return struct.pack("<HI", 0x10, value)


@pytest.mark.parametrize(
    ("words", "holds"),
    [
        ((0x11, LEVEL_2), True),
        ((0x11, LEVEL_2, 0x0F), False),
        ((0x12, bytes(16)), False),
        ((constant(2), constant(1), 0x0A), True),
        ((constant(2), constant(1), 0x05, constant(2**32 - 1), 0x0E), True),
        ((constant(2), constant(1), 0x01), False),
    ],
)
def test_conditions_choose_regions_and_articulations(words, holds):
    optional = art(connect(PITCH, 100), condition=condition(*words))
    bank = dls(instrument(optional, regions=[region(), region(condition(*words), link=1)]))
    assert [zone["tune_cents"] for zone in read_font(bank).instruments[0].zones] == (
        [100] * 2 if holds else [0]
    )


def test_what_is_skipped_is_reported_and_the_rest_plays(hear):
    unknown = group(
        b"wave", riff(b"fmt ", struct.pack("<HHIIHH", 0x1234, 1, RATE, 0, 1, 4)), riff(b"data", b"ab")
    )
    regions = [region(), region(link=1), region(link=7), region(wsmp(loop=(9000, 50)), keys=(0, 0))]
    bank = dls(
        instrument(art(connect(0x12, 500)), regions=regions),
        instrument(),
        waves=[wave(), unknown],
        extra=riff(b"pgal", bytes(136)),
    )
    audio = hear(bank, warn=(warnings := []).append)
    assert key_of(span(audio, 0.2, 0.8)) == pytest.approx(69, abs=0.1)
    for words in (
        "format 0x1234",
        "no wave 7",
        "skipped the loop",
        "to 0x0012",
        "aliases",
        "of 1 instrument",
    ):
        assert any(words in warning and "a.dls" in warning for warning in warnings), words


def test_missing_pad_bytes_and_bytes_after_the_end_do_no_harm():
    bank = dls(extra=b"note\3\0\0\0abc") + b"\xff" * 20
    assert len(read_font(bank).instruments[0].zones) == 1


@pytest.mark.parametrize(
    ("bank", "cause"),
    [
        (dls()[:-100], "cut short"),
        (dls()[:12], 'no "lins" chunk'),
        (b"RIFF\4\0\0\0WAVE", "not a SoundFont or a DLS bank"),
        (dls().replace(b"insh", b"\xff" * 4), "damaged"),
        (dls().replace(b"\x08\0\0\0\2\0\0\0", b"\x08\0\0\0\xff\xff\xff\xff"), "limit of 500,000 records"),
        (dls(*[riff(b"junk")] * (limits.DLS_INSTRUMENTS + 1)), "limit of 16,384 chunks"),
        (dls(instrument(regions=[riff(b"junk")] * (limits.DLS_REGIONS + 1))), "limit of 50,000 chunks"),
        (dls(instrument(art(*[connect(PITCH, 1)] * 257))), "limit of 256"),
        (dls(riff(b"junk")), "no instruments"),
        (dls(extra=condition(constant(0))), "another synthesizer"),
        (dls(extra=condition(0x0F)), "lacks an operand"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_or_oversized_bank_is_refused_by_name(hear, bank, cause):
    with pytest.raises(sampler.SamplerError, match=rf"a\.dls: .*{cause}"):
        hear(bank)


@pytest.mark.parametrize(
    ("name", "font"), [("a.dls", soundfont({(0, 7): [{"sample": 0}]})), ("a.sf2", dls())], ids=["sf2", "dls"]
)
def test_a_font_is_known_by_its_contents(studio, name, font):
    assert len(sampler.load_bank(studio.write(name, font)).instruments[0].zones) == 1


def test_a_pickled_bank_holds_no_audio_and_plays_the_same(studio, play):
    bank = sampler.load_bank(studio.write("a.dls", dls(waves=[wave(audio=sine(seconds=10))])))
    assert bank.instruments[0].zones
    assert len(pickle.dumps(bank.layers[1])) < 100_000
    assert np.array_equal(play(pickle.loads(pickle.dumps(bank)), note()), play(bank, note()))
