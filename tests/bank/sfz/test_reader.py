"""Reading SFZ files: syntax, inheritance, warnings, limits, and agreement with sfizz."""

from contextlib import suppress

import numpy as np
import pytest

import sampler
from tests.helpers import (
    RATE,
    bend,
    bowed,
    cc,
    cents,
    level_db,
    levels_db,
    note,
    peak_hz,
    pitch_curve,
    sine,
    song,
    span,
)


@pytest.fixture
def sfz(studio):
    for frequency in (300, 500, 700):
        studio.record(f"My Tones/{frequency} Hz.wav", sine(frequency, 1))
    return lambda text: studio.write("it.sfz", "<control> default_path=my tones\\\n" + text)


LOW, MIDDLE, HIGH = (f"sample={frequency} hz.WAV " for frequency in (300, 500, 700))
CASES = {
    "inheritance through the headers": (
        f"<global> tune=1200 <master> {LOW} <group> key=c4 <region> <master> <region> {HIGH} key=62",
        [60, 62],
        [600, 1400],
    ),
    "a group does not inherit from the previous group": (
        f"<group> transpose=12 <group> <region> {LOW}",
        [60],
        [300],
    ),
    "comments": (f"/* <region> {HIGH}\n*/ <region> {LOW}// tune=500", [60], [300]),
    "defines": (
        "#define $F 500\n#define $FF 700\n<region> sample=$FF Hz.wav key=60 <region> sample=$F Hz.wav key=61",
        [60, 61],
        [700, 500],
    ),
    "note names": (f"<region> {LOW} lokey=c#4 hikey=Db5 pitch_keycenter=C♯4", [61, 73], [300, 600]),
    "octave offset": (f"octave_offset=1 <region> {LOW} pitch_keycenter=c3", [60], [300]),
    "round robin": (
        f"<group> seq_length=2 <region> {LOW} <region> {HIGH} seq_position=2",
        [60] * 3,
        [300, 700, 300],
    ),
    "key switches": (
        f"<global> lokey=36 sw_default=24 <region> {LOW} sw_last=24 <region> {HIGH} sw_last=25",
        [60, 25, 60],
        [300, 0, 700],
    ),
    "controller ranges": (f"set_cc20=90 <region> {LOW} hicc20=63 <region> {HIGH} locc20=64", [60], [700]),
    "velocity ranges": (f"<region> {LOW} hivel=100 <region> {HIGH} lovel=101", [60], [700]),
    "key tracking": (f"<region> {LOW} pitch_keytrack=50", [84], [600]),
    "a controller's tuning": (f"set_cc21=127 <region> {LOW} pitch_oncc21=1200", [60], [600]),
    "an inclusive loop end": (f"<region> {LOW} loop_start=0 loop_end=146", [60], [300]),
    "a built-in sine": ("<region> sample=*sine", [69], [440]),
    "a built-in sine has the pitch of its key": ("<region> sample=*sine key=69", [69], [440]),
    "spaces around equals and in a header": ("< region > sample = 300 Hz.wav transpose\t= 12", [60], [600]),
    "a comment with one slash": (f"<region> {LOW}\n  / transpose=12", [60], [300]),
    "a slash in a label": (f"<region> {LOW} region_label=Soft / Loud transpose=12", [60], [600]),
    "quoted values": (f'<region> {LOW} transpose="12"', [60], [600]),
    "older spellings": (f"<region> {LOW} offmode=fast rtdecay=1 looptype=forward rt_dead=1", [60], [300]),
    "prefix_sfz_path": ("default_path= prefix_sfz_path=My Tones/ <region> " + LOW, [60], [300]),
    "a slash before a relative path": ("default_path=\\My Tones <region> " + LOW, [60], [300]),
    "an offset leaves the key switches": (
        f"octave_offset=1 <global> key=48 sw_default=24 <region> {LOW} sw_last=24 <region> {HIGH} sw_last=25",
        [60, 25, 60],
        [300, 0, 700],
    ),
    "an offset moves the previous key": (
        f"note_offset=12 <global> key=48 <region> {LOW} <region> {HIGH} sw_previous=48 volume=6",
        [60, 60],
        [300, 700],
    ),
}


@pytest.mark.parametrize(("text", "keys", "wanted"), CASES.values(), ids=CASES)
def test_each_key_plays_the_right_frequency(sfz, play, text, keys, wanted):
    audio = play(sfz(text), *(note(key, at, 0.4) for at, key in enumerate(keys)), warn=pytest.fail)
    notes = [span(audio, at + 0.05, at + 0.4) for at in range(len(keys))]
    assert [peak_hz(tone) if tone.any() else 0 for tone in notes] == pytest.approx(wanted, abs=0.3)


@pytest.mark.parametrize(
    ("opcodes", "events", "wanted_db"),
    [
        ("volume=-6 group_volume=-2 amplitude=50", [], -14.02),
        ("amp_veltrack=0", [], 11.9),
        ("amp_velcurve_64=0.5", [], 5.88),
        ("xfin_lovel=32 xfin_hivel=96", [], -3.01),
        ("xfout_lokey=50 xfout_hikey=70 xf_keycurve=gain", [], -6.02),
        ("xfin_locc1=0 xfin_hicc1=100", cc(1, 25), -6.02),
        ("gain_cc20=-10", cc(20, 127), -10),
        ("ampeg_decay=0.01 ampeg_sustain=25", [], -12.04),
        ("cutoff=30", [], -39.96),
        ("cutoff=300 fil_type=hpf_1p", [], -3.01),
        ("cutoff=300 resonance=12", [], 12),
        ("cutoff=d4 fil_type=hpf_1p", [], -2.92),
    ],
)
def test_opcodes_change_the_level(sfz, play, opcodes, events, wanted_db):
    levels = [
        level_db(span(play(sfz(f"<region> {LOW} {o}"), events, note(60, velocity=64)), 0.3, 0.9))
        for o in ("", opcodes)
    ]
    assert levels[1] - levels[0] == pytest.approx(wanted_db, abs=0.1)


def test_offset_end_and_delay(studio, play):
    studio.record("ramp.wav", np.arange(3000) / 3000)
    audio = play(studio.write("it.sfz", "<region> sample=ramp.wav offset=1000 end=1999 delay=0.1"), note(60))[
        :, 0
    ]
    heard = np.flatnonzero(audio)
    assert (heard[0], len(heard)) == pytest.approx((4410, 1000), abs=1)
    assert audio[4910] / audio[4410] == pytest.approx(1.5)


def test_the_loop_in_a_wav_is_used(studio, play):
    studio.record("a.wav", sine(441, 0.1), root=69, loop=(100, 199))
    assert peak_hz(
        span(play(studio.write("it.sfz", "<region> sample=a.wav"), note(60, 0, 2)), 1, 2)
    ) == pytest.approx(441, abs=0.05)


def test_random_regions_share_the_notes(sfz, play):
    audio = play(
        sfz(f"<region> {LOW} hirand=0.25 <region> {HIGH} lorand=0.25"),
        *(note(60, n / 20, 0.04) for n in range(200)),
    )
    heard = [round(peak_hz(span(audio, n / 20, n / 20 + 0.04)), -2) for n in range(200)]
    assert (set(heard), 35 < heard.count(300) < 65) == ({300, 700}, True)


def test_release_triggers_wait_for_the_pedal(sfz, play):
    audio = play(
        sfz(f"<region> {LOW} <region> {HIGH} trigger=release"), cc(64, 127), note(60, 0, 0.2), cc(64, 0, 0.6)
    )
    assert [peak_hz(span(audio, at, at + 0.2)) for at in (0.3, 1.3)] == pytest.approx([300, 700], abs=1)


def test_off_by_and_legato(sfz, play):
    path = sfz(f"<region> {LOW} trigger=first off_by=2 <region> {HIGH} trigger=legato group=2 volume=-40")
    assert peak_hz(span(play(path, note(60), note(72, 0.2, 0.5)), 0.25, 0.6)) == pytest.approx(1400, abs=1)


def test_lfos_and_bend_range(sfz, play):
    audio = play(
        sfz(f"<region> {MIDDLE} pitchlfo_freq=4 pitchlfo_depth=30 amplfo_freq=2 amplfo_depth=3"), note(60)
    )
    assert np.abs(span(pitch_curve(audio, 500), 0.1, 0.9)).max() == pytest.approx(30, abs=1.5)
    assert np.ptp(levels_db(span(audio, 0.1, 0.9), 0.01)) == pytest.approx(6, abs=0.3)
    assert peak_hz(play(sfz(f"<region> {MIDDLE} bend_down=-1200"), bend(-1), note(60))) == pytest.approx(
        250, abs=0.2
    )


def test_tsm_keeps_the_vibrato_rate_of_an_sfz_sample(studio, play):
    studio.record("a.wav", bowed())
    audio = play(studio.write("it.sfz", "<region> sample=a.wav"), note(72, 0, 1.2), tsm="pv")
    assert peak_hz(span(pitch_curve(audio, 880), 0.1, 1.1), 2, 30) == pytest.approx(5.5, abs=0.2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_includes_in_any_encoding(studio, encoding):
    path = studio.record("Été/é 1.wav", sine())
    studio.write("parts/a.txt", "<region> sample=été\\É 1.wav key=61\r\n".encode(encoding))
    (zone,) = (
        sampler.load_bank(studio.write("it.sfz", '#include "Parts\\A.txt"'.encode(encoding)))
        .instruments[0]
        .zones
    )
    assert (zone.sample.path, zone.keys) == (path, range(61, 62))


def test_text_after_a_value_is_skipped_with_a_warning(sfz):
    bank = sampler.load_bank(sfz(f"<region> {LOW} lokey=c4, hikey=72offset=320 loop_mode=one_shot tune-8"))
    (zone,) = bank.instruments[0].zones
    assert (zone.keys, zone.oneshot) == (range(60, 73), True)
    assert [warning.split('"')[1] for warning in bank.warnings] == [",", "offset=320", "tune-8"]


def test_what_is_skipped_is_named_once(sfz):
    regions = f"<region> {LOW} bitred=3 tune=much\n" + "<region> sample=gone.wav bitred=4\n" * 2
    value, missing, opcodes = sampler.load_bank(sfz(regions)).warnings
    assert value.endswith('it.sfz:2: skipped tune: "much" is not a number')
    assert "it.sfz:3" in missing
    assert "gone.wav: no such file" in missing
    assert opcodes.endswith("not supported: bitred")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('#include "it.sfz"', "cycle"),
        ('#include "0.txt"', "limit of 16"),
        ('#include "gone.txt"', "does not exist"),
        ("#define $A xxxxxxxx\n" + "#define $A $A$A\n" * 60, "limit of 16 MB"),
        ("<region> sample=gone.wav", "gone.wav: no such file"),
        ("", "no regions"),
    ],
)
def test_what_cannot_play_is_refused(studio, text, message):
    for n in range(20):
        studio.write(f"{n}.txt", f'#include "{n + 1}.txt"')
    with pytest.raises(sampler.SamplerError, match=message):
        sampler.load_bank(studio.write("it.sfz", text))


@pytest.mark.parametrize(
    ("file", "keys"),
    [
        ("ixox-flute/Ixox Flute.sfz", (60, 66, 79, 90)),
        ("cello-plucked/Programs/03- Plucked.sfz", (25, 40, 55)),
    ],
)
def test_real_instruments_agree_with_sfizz(corpus, play, file, keys):
    pysfizz = pytest.importorskip("pysfizz")

    def peer_note(key, velocity):
        """Render one note with sfizz, and retry until it is whole.

        sfizz loads a sample in the background, and cuts the note short if playback overtakes the loading.
        """
        for _ in range(40):
            peer = pysfizz.Synth(RATE)
            peer.load_sfz_file(corpus / "sfz" / file)
            audio = span(peer.render_note(key, velocity, 1, 2).T, 0, 1.1)
            if span(audio, 0.99, 1).any():
                return audio
        pytest.fail("sfizz never played the whole note")

    bank, differences = sampler.load_bank(corpus / "sfz" / file), []
    for key in keys:
        for velocity in (30, 110):
            ours, theirs = span(play(bank, note(key, 0, 1, velocity)), 0, 1.1), peer_note(key, velocity)
            assert abs(cents(peak_hz(ours), peak_hz(theirs))) < 1
            differences += list(levels_db(ours, 0.1) - levels_db(theirs, 0.1))
    assert np.ptp(differences) < 0.5


def test_every_opcode_test_plays_or_is_refused(corpus):
    played, chords = 0, song(cc(1, 90), *(note(key, 0, 0.2) for key in (36, 60, 64)))
    for path in (corpus / "sfz/sfz-tests").rglob("*.sfz"):
        with suppress(sampler.SamplerError):
            assert np.isfinite(
                sampler.render(chords, path, dry=True, exact_length=True, warn=lambda _: None)
            ).all(), path
            played += 1
    assert played > 470
