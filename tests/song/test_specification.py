"""Small songs sound as the MIDI 1.0, Standard MIDI File, General MIDI 2, GS and XG specifications say."""

import numpy as np
import pytest

import sampler
from tests.helpers import (
    RATE,
    bend,
    cc,
    hz,
    key_of,
    note,
    pitch_curve,
    program,
    rpn,
    sine,
    smf,
    song,
    span,
    sysex,
    tone_db,
)
from tests.soundfonts import soundfont

GM, GM2, GS, XG = map(sysex, ("7e7f0901", "7e7f0903", "4110421240007f0041", "43104c00007e00"))
END = "00 ff2f00"


def keys_heard(audio, count, step_s=0.25):
    """Return the pitch in the second half of each of the first `count` steps of audio."""
    return [key_of(span(audio, (n + 0.5) * step_s, (n + 1) * step_s)) for n in range(count)]


def melody(keys, channel=1):
    return [event for n, key in enumerate(keys) for event in note(key, n / 4, 0.25, channel=channel)]


def triad(between="", wait="817a"):
    """Return a track that plays keys 57, 61 and 64 for 250 ticks each, with `between` after the first."""
    return f"00 903960 {wait} 803900 {between} 00 903d60 {wait} 803d00  00 904060 {wait} 804000" + END


SYSTEM_MESSAGES = ["f1 25", "f2 1020", "f3 05", *(f"{byte:x}" for byte in range(0xF4, 0xFF) if byte != 0xF7)]
TRIADS = {
    "format 0": smf(triad(), kind=0),
    "a delta time padded to three bytes": smf(triad(wait="80817a")),
    "a delta time padded to four bytes": smf(triad(wait="8080817a")),
    "running status, with velocity 0 for note-off": smf(
        "00 903960 817a 3900 00 3d60 817a 3d00 00 4060 817a 4000" + END
    ),
    "an SMPTE offset of an hour": smf("00 ff5405 0100000000" + triad()),
    "half the ticks at half the tempo": smf("00 ff5103 0f4240" + triad(wait="7d")),
    "karaoke text and lyrics": smf("00 ff0103 40544d" + END, triad("00 ff0103 2f6c61  00 ff0502 6c61")),
    "an unknown meta event": smf(triad("00 ff6003 903c40")),
    "a maker's own meta event": smf(triad("00 ff7f04 7d903c40")),
    "an identity request": smf(triad("00 f005 7e7f0601f7")),
    "an escaped real-time message": smf(triad("00 f701 fa")),
    **{f"the system message {message}": smf(triad(f"00 {message}")) for message in SYSTEM_MESSAGES},
}


@pytest.mark.parametrize("data", TRIADS.values(), ids=TRIADS)
def test_a_melody_is_the_same_however_it_is_written(organ, data):
    assert keys_heard(sampler.render(data, organ, dry=True), 3) == pytest.approx([57, 61, 64], abs=0.01)
    assert sampler.load_song(data).notes.end_s.tolist() == [0.25, 0.5, 0.75]


@pytest.mark.parametrize(
    "events",
    [[], GM, GM2, GS, XG, sysex("7e7f0902"), [(0, "ff010141")], *(cc(n, 0) for n in range(120, 128))],
)
def test_a_song_without_notes_is_silence_of_its_own_length(organ, events):
    audio = sampler.render(song(events, end=0.5), organ)
    assert (audio.shape, audio.any()) == ((RATE // 2, 2), False)


def test_a_song_lasts_until_its_longest_track_ends(organ):
    assert len(sampler.render(smf(triad(), "8f50 ff2f00"), organ, dry=True)) == 2 * RATE


@pytest.mark.parametrize(("kind", "starts"), [(0, 3), (1, 3), (2, 6)])
def test_tracks_play_together_except_in_format_2(kind, starts):
    notes = sampler.load_song(
        smf(triad(), triad().replace(" 90", " 91").replace(" 80", " 81"), kind=kind)
    ).notes
    assert (len(notes), len(set(notes.start_s))) == (6, starts)


def test_every_melodic_channel_has_its_own_notes_and_controllers(organ, play):
    channels = [channel for channel in range(1, 17) if channel != 10]
    parts = (cc(7, 127 - 5 * n, channel=n) + note(60 + 2 * n, channel=n) for n in channels)
    audio = span(play(organ, *parts, gain_db=-24), 0.1, 0.9)
    gains_db = [tone_db(audio, 60 + 2 * n) - 40 * np.log10(127 - 5 * n) for n in channels]
    assert np.ptp(gains_db) < 0.1


@pytest.mark.parametrize("number", range(123, 128))
def test_a_mode_message_ends_the_notes_of_its_own_channel(number):
    notes = sampler.load_song(song(note(60, 0, 2), note(64, 0, 2, channel=2), cc(number, 0, 1))).notes
    assert notes.end_s.tolist() == [1, 2]


def select(msb, lsb, number, channel=1):
    return cc(0, msb, channel=channel) + cc(32, lsb, channel=channel) + program(number, channel=channel)


# Each preset of this font plays one key of its own, whichever key is struck.
PRESET_KEYS = {(0, 0): 50, (0, 123): 52, (1, 123): 54, (128, 0): 56, (128, 56): 58}
SELECTIONS = {
    "a GM2 variation": (GM2 + select(121, 1, 123), 1, 60, (1, 123)),
    "a GS variation": (GS + select(1, 0, 123), 1, 60, (1, 123)),
    "an XG sound effect": (XG + select(64, 0, 48), 1, 60, (1, 123)),
    "GM has no variations": (GM + select(1, 0, 123), 1, 60, (0, 123)),
    "a GM2 variation that the font lacks": (GM2 + select(121, 5, 0), 1, 60, (0, 0)),
    "a GS variation that the font lacks": (GS + select(8, 0, 0), 1, 60, (0, 0)),
    "an XG variation that the font lacks": (XG + select(0, 40, 0), 1, 60, (0, 0)),
    "a bank select waits for a program change": (GS + program(123) + cc(0, 1), 1, 60, (0, 123)),
    "a GM2 kit on channel 1": (GM2 + select(120, 0, 56), 1, 76, (128, 56)),
    "a GM2 melody on channel 10": (GM2 + select(121, 0, 123, 10), 10, 60, (0, 123)),
    "a GS kit on channel 1": (GS + sysex("411042124011150119") + program(56), 1, 76, (128, 56)),
    "a key of XG's kit of sound effects": (XG + select(126, 0, 0), 1, 84, (1, 123)),
    "a kit that the font lacks": (GS + program(16, channel=10), 10, 38, (128, 0)),
}


@pytest.mark.parametrize(("events", "channel", "key", "preset"), SELECTIONS.values(), ids=SELECTIONS)
def test_a_bank_select_finds_its_preset(studio, play, events, channel, key, preset):
    presets = {patch: [{"scale": 0, "coarse": own - 69, "sample": 0}] for patch, own in PRESET_KEYS.items()}
    font = studio.write("font.sf2", soundfont(presets, [(sine(), (0, 0))]))
    audio = play(font, events, note(key, 0, 0.25, channel=channel))
    assert keys_heard(audio, 1) == pytest.approx([PRESET_KEYS[preset]], abs=0.01)


def test_portamento_glides_from_the_last_key_only_while_it_is_on():
    events = cc(5, 40), melody([50, 62, 59, 66, 70]), cc(65, 127, 0.3), cc(65, 0, 0.8)
    assert sampler.load_song(song(*events)).notes.glide_cents.tolist() == [0, 0, 300, -700, 0]


def test_portamento_control_glides_one_note_from_the_key_that_it_names(organ, play):
    audio = play(organ, cc(5, 64), cc(84, 62), note(69, 0, 0.75), note(74, 0.75, 0.5))  # a glide of 0.4 s
    heard = [key_of(span(audio, at - 0.02, at + 0.02)) for at in (0.1, 0.3, 0.5, 0.9)]
    assert heard == pytest.approx([63.75, 67.25, 69, 74], abs=0.1)


@pytest.mark.parametrize(("semitones", "cents"), [(0, 70), (7, 0), (24, 0), (36, 0)])
@pytest.mark.parametrize("share", [-1, 0.5, 1])
def test_a_bend_during_a_note_follows_the_bend_range(organ, play, semitones, cents, share):
    audio = play(organ, rpn(0, semitones, cents), note(69, 0, 0.5), bend(share, 0.25))
    assert keys_heard(audio, 2) == pytest.approx([69, 69 + share * (semitones + cents / 100)], abs=0.01)


@pytest.mark.parametrize(("msb", "lsb"), [(0, 32), (0, 96), (1, 64), (3, 0)])
def test_the_modulation_depth_range_counts_semitones_and_their_128ths(organ, play, msb, lsb):
    curve = span(pitch_curve(play(organ, rpn(5, msb, lsb), cc(1, 127), note(81)), hz(81)), 0.2, 0.9)
    assert np.ptp(curve) / 2 == pytest.approx(100 * (msb + lsb / 128), rel=0.06)


SCALE_CENTS = np.array([-50, 25, 0, 50, -25, 25, -50, 50, 25, -25, 0, 50])  # from C to B
ONE_BYTE = bytes((64 + SCALE_CENTS).tolist()).hex()
TWO_BYTES = "".join(f"{64 + cents * 64 // 100:02x}00" for cents in SCALE_CENTS)
TUNINGS = {
    "one byte": (sysex("7e7f0808 000001" + ONE_BYTE), SCALE_CENTS),
    "one byte, in real time": (sysex("7f7f0808 037f7f" + ONE_BYTE), SCALE_CENTS),
    "two bytes": (sysex("7e7f0809 000001" + TWO_BYTES), SCALE_CENTS),
    "two bytes, in real time": (sysex("7f7f0809 037f7f" + TWO_BYTES), SCALE_CENTS),
    "for the other channels": (sysex("7e7f0808 037f7e" + ONE_BYTE), 0),
    "GS": (sysex("41104212 401140" + ONE_BYTE + "00"), SCALE_CENTS),
    "XG": (sysex("43104c 080041" + ONE_BYTE), SCALE_CENTS),
    "fine tuning, with its LSB": (rpn(1, 40, 96), 100 * (40.75 / 64 - 1)),
    "master fine tuning, with its LSB": (sysex("7f7f0403 6050"), 100 * (80.75 / 64 - 1)),
    "all four tunings add up": (rpn(1, 96) + rpn(2, 66) + sysex("7f7f04030030") + sysex("7f7f0404003f"), 125),
}


@pytest.mark.parametrize(("events", "wanted_cents"), TUNINGS.values(), ids=TUNINGS)
def test_a_tuning_moves_each_key_of_the_octave(organ, play, events, wanted_cents):
    keys = np.arange(60, 72)
    heard = keys_heard(play(organ, events, melody(keys)), 12)
    assert heard == pytest.approx(keys + wanted_cents / 100, abs=0.003)


@pytest.mark.parametrize(
    ("reset", "msb", "lsb"), [(GM2, 121, 1), (GS, 8, 0), (XG, 0, 40)], ids=["GM2", "GS", "XG"]
)
def test_the_default_bank_plays_a_variation_of_every_program(reset, msb, lsb):
    notes = (program(n, n / 10) + note(60, n / 10, 0.1) for n in range(128))
    parts = sampler.render_parts(
        song(reset, cc(0, msb), cc(32, lsb), *notes), rate=8000, tsm="none", dry=True
    )
    assert parts.notes.program.tolist() == list(range(128))
