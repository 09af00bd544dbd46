"""SFZ features that real libraries rely on: voice limits, pedals, library controllers and filters."""

import numpy as np
import pytest

import sampler
from sampler.midi import Control
from tests.helpers import (
    bend,
    cc,
    hz,
    key_of,
    level_db,
    levels_db,
    note,
    peak_hz,
    pitch_curve,
    program,
    sine,
    span,
    sysex,
    tone_db,
)

A, B = "<region> sample=a.wav ", "<region> sample=b.wav "  # at key 60 they sound keys 60 and 84
FIXED_B = B + "pitch_keytrack=0 "


@pytest.fixture
def sfz(studio):
    a, b = sine(hz(60), 4), sine(hz(84), 4)
    for name, audio in {"a": a, "b": b, "ab": np.column_stack([a, b]), "short": a[:10_000]}.items():
        studio.record(f"{name}.wav", audio)
    return lambda text: studio.write("it.sfz", text)


PEDALLED = cc(64, 127) + note(60, 0.1, 0.2)
SOUNDING = {  # SFZ text, MIDI events, and the keys that are heard at 1.2 s
    "polyphony of a group": (A + "group=1 polyphony=1", note(60, 0, 2) + note(67, 0.5), [67]),
    "polyphony of a header": (
        "<global> polyphony=2" + A,
        note(60, 0, 2) + note(64, 0.2, 2) + note(67, 0.5),
        [64, 67],
    ),
    "a note's layers do not steal from each other": ("<group> polyphony=1" + A + B, note(60, 0, 2), [60, 84]),
    "a voice that has ended is not counted": (
        f"<global> polyphony=2 {A} lokey=60 <region> sample=short.wav key=50 loop_mode=one_shot",
        note(60, 0, 2) + note(50, 0.1) + note(67, 0.8),
        [60, 67],
    ),
    "note polyphony": (
        f"<group> note_polyphony=1 seq_length=2 {A} {B} seq_position=2",
        PEDALLED + note(60, 0.5),
        [84],
    ),
    "a louder note is not stolen": (
        f"<group> note_polyphony=1 seq_length=2 {A} {B} seq_position=2",
        PEDALLED + note(60, 0.5, velocity=90),
        [60, 84],
    ),
    "a silent region chokes": (
        f"{A} key=60 off_by=2 {B} key=62 group=2 end=-1",
        note(60, 0, 2) + note(62, 0.5),
        [],
    ),
    "another sustain pedal": (A + "sustain_cc=90", PEDALLED + cc(90, 127, 0.35) + note(67, 0.4, 0.1), [67]),
    "half a pedal": (f"{A} {B} sustain_lo=64", cc(64, 30) + note(60, 0.1, 0.2), [60]),
    "a pedal that rests over 0": (A, PEDALLED + cc(64, 5, 0.5), []),
    "a pedal past half way": (A, PEDALLED + cc(64, 64, 0.5), [60]),
    "a sostenuto pedal that rests over 0": (A, note(60, 0, 0.3) + cc(66, 127, 0.1) + cc(66, 5, 0.5), []),
    "a library's own low threshold": (A + "sustain_lo=4", PEDALLED + cc(64, 5, 0.5), [60]),
    "half pedal by the decay": (A + "ampeg_decay_oncc64=9" + B, PEDALLED + cc(64, 30, 0.5), [60, 84]),
    "half pedal by its own samples": (A + "locc64=20 hicc64=80", cc(64, 30) + note(60, 0.1, 0.2), [60]),
    "half pedal by the release": (
        A + "ampeg_dynamic=1 ampeg_release_oncc64=20" + B + "ampeg_dynamic=1 ampeg_release_oncc64=1",
        PEDALLED + cc(64, 30, 0.5),
        [60],
    ),
    "a resonance layer is not half pedal": (A + B + "locc64=1", PEDALLED + cc(64, 5, 0.5), []),
    "the later of two notes on one tick chokes": (
        A + "group=1 off_by=1",
        note(67, 0.1, 2) + note(60, 0.1, 2),
        [60],
    ),
    "a note's layers do not choke each other": ("<group> group=1 off_by=1" + A + B, note(60, 0, 2), [60, 84]),
    "a controller does not choke a note on its tick": (
        f"{A} off_by=1 <region> sample=*silence hikey=-1 group=1 on_locc4=1",
        cc(4, 127, 0.1) + note(60, 0.1, 2),
        [60],
    ),
    "a timer at the first note": (f"{A} hitimer=0.3 {B} lotimer=0.3", note(60, 0, 2), [84]),
    "a timer after a quick note": (
        f"{B} lotimer=0.3 {A} hitimer=0.3",
        note(50, 0.7, 0.1) + note(60, 0.9),
        [60],
    ),
    "a timer after a slow note": (
        f"{B} lotimer=0.3 {A} hitimer=0.3",
        note(50, 0.6, 0.1) + note(60, 0.9),
        [84],
    ),
    "a note that a timer refuses does not restart it": (
        A + "lotimer=0.5",
        note(60, 0, 2) + note(64, 0.3, 2) + note(67, 0.6, 2),
        [60, 67],
    ),
    "each group has its own timer": (
        f"{A} key=60 group=1 lotimer=0.5 {B} key=62 group=2",
        note(62, 0.7, 0.1) + note(60, 0.9),
        [60],
    ),
    "sostenuto": (
        f"{A} {B} sostenuto_sw=off",
        note(60, 0, 0.3) + cc(66, 127, 0.1) + note(64, 0.4, 0.1),
        [60],
    ),
    "a release that the pedal sets": (
        A + "ampeg_dynamic=1 ampeg_release=0.1 ampeg_releasecc20=100" + B + "ampeg_releasecc20=100",
        cc(20, 127) + note(60, 0.1, 0.2) + cc(20, 0, 0.5),
        [84],
    ),
    "pedal noise": (f"{A} {B} hikey=-1 on_locc64=127 on_hicc64=127", note(60, 0, 0.2) + cc(64, 127, 1), [84]),
    "key pressure chokes": (
        f"{A} off_by=1 <region> sample=*silence key=60 group=1 on_locc130=127",
        [*note(60, 0, 2), (0.5, "a03c7f")],
        [],
    ),
    "a release waits for the pedal": (f"{A} {B} trigger=release", PEDALLED + note(60, 0.5, 0.2), [60]),
    "a release needs its note": (f"<region> sample=short.wav {B} trigger=release", note(60), []),
    "rt_dead plays a release after its note has died": (
        f"<region> sample=short.wav {B} trigger=release rt_dead=on",
        note(60),
        [84],
    ),
    "a release reads its conditions late": (
        f"{A} {B} trigger=release locc20=1",
        note(60) + cc(20, 9, 0.5),
        [84],
    ),
    "the previous key": (
        f"<group> key=60 {A} sw_previous=55 {B} sw_previous=57",
        note(55, 0, 0.2) + note(60, 0.5),
        [60],
    ),
    "programs": (f"{A} hiprog=0 {B} loprog=1", program(1) + note(60, 0.5), [84]),
    "channels and bends": (f"{A} lochan=2 {B} hibend=0 {FIXED_B} lobend=1 tune=-500", note(60, 0.5), [84]),
    "a key that is down": (
        f"<group> lokey=36 {A} sw_down=24 {B} sw_up=24",
        note(24, 0, 2) + note(60, 0.5),
        [60],
    ),
    "a played key in the switches' range": (A + "sw_lokey=24 sw_hikey=100 sw_last=24", note(60, 0.5), [60]),
    "a held key switch does not make a note legato": (
        f"<global> lokey=48 sw_last=24 {A} trigger=first {B} trigger=legato",
        note(24, 0, 2) + note(60, 0.5),
        [60],
    ),
    "a kit for drums alone": (B + "key=36", note(36, 0.5, channel=10), [84]),
    "a library controller is not portamento": (
        A + "ampeg_release_oncc84=1",
        cc(5, 127) + cc(84, 10) + note(60, 1),
        [60],
    ),
    "a flexible envelope": (
        A + "eg1_level0=1 eg1_time1=0.1 eg1_level1=0.5 eg1_sustain=1 eg1_pitch=1400",
        note(60, 0, 2),
        [67],
    ),
    "a flexible envelope that ends the note": (
        A + "eg1_ampeg=100 eg1_level0=1 eg1_time1=2" + B + "eg1_ampeg=100 eg1_level0=1 eg1_time1=0.5",
        note(60, 0, 0.3),
        [60],
    ),
    "the step from the last note": (A + "tune_oncc140=100", note(53, 0, 0.1) + note(60, 0.5), [67]),
    "a bend range of its own": (A + "bend_down=400 volume_oncc6=0", bend(-1) + note(60, 0.5), [64]),
}


@pytest.mark.kernels
@pytest.mark.parametrize(("text", "events", "keys"), SOUNDING.values(), ids=SOUNDING)
def test_the_right_regions_sound(sfz, play, text, events, keys):
    audio = span(play(sfz(text), events, end=2), 1.1, 1.4)
    assert [key for key in (60, 64, 67, 79, 84, 88, 91) if tone_db(audio, key) > -60] == keys


LEVELS = {
    "RPN and NRPN numbers as library controllers": (
        "volume_oncc99=-10 volume_oncc100=-10",
        cc(99, 127) + cc(100, 127),
        -20,
    ),
    "sound controllers start at 0": ("volume_oncc71=-10", [], 0),
    "a library controller is not the soft pedal": ("pan_oncc67=0", cc(67, 127), 0),
    "a reset goes back to the library's value": (
        "set_cc20=127 volume_oncc20=-10",
        cc(20, 0) + sysex("7e7f0901"),
        -10,
    ),
    "a library controller past 127": ("set_hdcc200=0.1 amplitude_oncc200=100", [], -20),
    "a variable": (
        "set_cc20=127 var01_mod=mult var01_oncc20=1 var01_oncc21=0.5 var01_volume=-8",
        cc(21, 127),
        -4,
    ),
    "negative tracking": ("amp_veltrack=-50", [], 20 * np.log10(0.5 * (1 - 0.62) / 0.62)),
    "an equaliser": ("eq2_freq=261.6 eq2_bw=2 eq2_gain=-5 eq2_gain_oncc1=-7", cc(1, 127), -12),
    "shelving equaliser bands": (
        "eq1_type=lshelf eq1_freq=5000 eq1_gain=6 eq3_type=hshelf eq3_freq=20 eq3_gain=3",
        [],
        9,
    ),
    "a second filter": ("cutoff=15000 fil2_type=hpf_2p cutoff2=1046.5", [], -23.8),
    "four poles": ("fil_type=lpf_4p cutoff=65.4", [], -47.6),
    "six poles": ("fil_type=hpf_6p cutoff=523.3", [], -33.4),
    "a peak": ("fil_type=peq cutoff=261.6 fil_gain=7", [], 7),
    "a shelf": ("fil_type=hsh cutoff=261.6 fil_gain=8", [], 4),
    "a one-pole band-pass": ("fil_type=bpf_1p cutoff=261.6", [], -6),
    "an all-pass": ("fil_type=apf_1p cutoff=100", [], 0),
    "pink": ("fil_type=pink", [], -12.4),
    "a square LFO on the amplitude": ("lfo3_freq=0.1 lfo3_wave=3 lfo3_amplitude=-50", [], -6),
}


@pytest.mark.kernels
@pytest.mark.parametrize(("opcodes", "events", "wanted_db"), LEVELS.values(), ids=LEVELS)
def test_opcodes_change_the_level(sfz, play, opcodes, events, wanted_db):
    plain, shaped = (
        level_db(span(play(sfz(A + o), e, note(60, 0.1, velocity=100), warn=pytest.fail), 0.5, 1))
        for o, e in (("", []), (opcodes, events))
    )
    assert shaped - plain == pytest.approx(wanted_db, abs=0.15)


@pytest.mark.parametrize(
    ("opcodes", "wanted_db"),
    [
        ("off_mode=time off_time=1 off_shape=0", -6),
        ("off_mode=time off_time=1", -39.1),
        ("off_mode=normal set_cc72=127 ampeg_release_oncc72=2", -19.5),
        ("off_mode=normal ampeg_release=1 ampeg_release_shape=2", -2.7),
    ],
)
def test_the_level_half_a_second_into_a_choke(sfz, play, opcodes, wanted_db):
    path = sfz(f"{A} key=60 off_by=2 {opcodes} <region> sample=*silence key=62 group=2")
    audio = play(path, note(60, 0, 2), note(62, 0.5))
    assert level_db(span(audio, 0.99, 1.01)) - level_db(span(audio, 0.1, 0.4)) == pytest.approx(
        wanted_db, abs=0.4
    )


def test_width_and_phase(sfz, play):
    mono, swapped = (
        span(play(sfz(f"<region> sample=ab.wav width={w}"), note(60)), 0.1, 0.9) for w in (0, -100)
    )
    assert mono[:, 0] == pytest.approx(mono[:, 1], abs=1e-6)
    assert [key_of(side) for side in swapped.T] == pytest.approx([84, 60], abs=0.01)
    assert level_db(play(sfz(A + A + "phase=invert"), note(60))) < -140


def test_numbered_lfos_are_independent_of_the_sfz_1_lfos(sfz, play):
    path = sfz(
        B
        + "pitchlfo_freq=5 pitchlfo_depth=20 lfo01_freq=2 lfo01_volume=6 lfo7_freq=1 lfo7_wave=1 lfo7_pan=100"
    )
    audio = span(play(path, note(60, 0, 3)), 0, 3)
    tremolo, panning = levels_db(audio, 0.01), levels_db(audio[:, 0], 0.01) - levels_db(audio[:, 1], 0.01)
    assert [np.abs(np.fft.rfft(x - x.mean())).argmax() / 3 for x in (tremolo, panning)] == [2, 1]
    assert peak_hz(span(pitch_curve(audio, hz(84)), 0.1, 2.9), 1, 20) == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize(
    ("name", "harmonics_db"), [("saw", (-6, -9.5)), ("square", (-99, -9.5)), ("tri", (-99, -19.1))]
)
def test_the_built_in_waves(sfz, play, name, harmonics_db):
    audio = span(play(sfz(f"<region> sample=*{name}"), note(48)), 0.1, 0.9)
    heard = [max(tone_db(audio, key) - tone_db(audio, 48), -99) for key in (60, 67)]
    assert heard == pytest.approx(harmonics_db, abs=0.1)


def test_each_region_draws_its_own_random_number(sfz, play):
    def keys(opcode):
        audio = play(
            sfz(f"<group> {opcode}=1200 {B} pan=-100 {B} pan=100"), *(note(60, n, 0.5) for n in range(6))
        )
        return np.array([[key_of(side) for side in span(audio, n, n + 0.5).T] for n in range(6)])

    own, shared = keys("pitch_random"), keys("pitch_oncc135")
    assert np.abs(np.diff(own)).mean() > 2
    assert (np.abs(np.diff(shared)).max() < 0.01, np.ptp(shared) > 4) == (True, True)


def test_controllers_120_to_127_can_be_a_librarys_own(sfz, play):
    path = sfz("<control> label_cc125=Pluck set_cc125=127" + A + "tune_oncc125=1270")
    (instrument,) = sampler.load_bank(path).instruments
    assert instrument.library_controllers == {Control.EXTENDED_CC + 125: "Pluck"}
    heard = [key_of(play(path, note(60), controls=given)) for given in ({}, {125: 10}, {"Pluck": 20})]
    assert heard == pytest.approx([72.7, 61, 62], abs=0.02)


def test_controllers_are_set_by_number_or_label_and_listed(sfz, studio, cli, play):
    path = sfz("<control> label_cc300=Room mic set_cc300=127" + A + "tune_oncc300=1270 tune_oncc20=127")
    bank = studio.write("b.yaml", "instruments: {it: {sfz: it.sfz, controls: {room MIC: 20, cc20: 100}}}")
    heard = [
        play(path, note(60), controls={300: 10}),
        play(bank, note(60)),
        play(bank, note(60), controls={"Room mic": 0}),
    ]
    assert [key_of(audio) for audio in heard] == pytest.approx([61, 63, 61], abs=0.02)
    assert "300 127 Room mic" in " ".join(cli("bank", "show", path).out.split())
    with pytest.raises(sampler.SamplerError, match='did you mean "Room mic"'):
        play(path, note(60), controls={"Room": 1})


def test_a_song_moves_a_librarys_controller_125_without_ending_the_note(sfz, play):
    audio = play(sfz(A + "tune_oncc125=1200"), note(60), cc(125, 127, 0.3), warn=pytest.fail)
    assert [round(key_of(span(audio, s, s + 0.2))) for s in (0.05, 0.6)] == [60, 72]


def test_a_key_that_is_held_across_the_start_still_chooses_its_region(sfz, play):
    bank = sfz(f"{A} key=60 sw_up=24 {FIXED_B} key=60 sw_down=24")
    assert round(key_of(span(play(bank, note(24, 0, 2), note(60, 1), start_s=1), 0.1, 0.8))) == 84


def test_a_plain_reset_does_not_turn_down_a_librarys_controller_121(sfz, play):
    bank = sfz(f"<control> set_cc121=127 {A} amplitude_oncc121=100")
    plain, reset = (level_db(play(bank, events, note(60))) for events in ([], cc(121, 0)))
    assert reset == pytest.approx(plain)
