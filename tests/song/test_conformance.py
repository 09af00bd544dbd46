"""Each of the corpus's MIDI conformance files sounds as its own text events say that it should."""

import numpy as np
import pytest

import sampler
from tests.helpers import RATE, cents, hz, level_db, peak_hz, span
from tests.soundfonts import soundfont

SCALE = [60, 62, 64, 65, 67, 69, 71, 72]
PLAY_THE_SCALE = """c-major-scale corrupt-file-extra-byte corrupt-file-missing-byte non-midi-track
    rpn-00-02-coarse-tuning running-status-metaevent running-status-sysex sysex-7f-04-04-master-coarse-tuning
    vlq-2-byte vlq-3-byte vlq-4-byte smpte-offset illegal-message-all""".split()  # noqa: SIM905
PLAY_THE_SCALE += [
    f"illegal-message-{b}" for b in ("f1-xx", "f2-xx-xx", "f3-xx", "f4", "f5", "f6", "f8", "f9")
]
PLAY_THE_SCALE += [f"illegal-message-f{digit}" for digit in "abcde"]
SILENT = ["empty", "sysex-7e-06-01-id-request", "sysex-7e-09-01-gm1-enable", "sysex-7e-09-02-gm-disable"]
SILENT += ["sysex-7e-09-03-gm2-enable", "control-7c-omni-mode-off", "control-7d-omni-mode-on"]
SILENT += ["control-7e-mono-mode-on", "control-7f-poly-mode-on"]


@pytest.fixture
def load(corpus):
    return lambda name: sampler.load_song(corpus / f"midi-conformance/test-{name}.mid")


@pytest.fixture
def heard(load, organ):
    """Return a function that renders a conformance file and gives each note's audio, without its attack."""

    def notes(name):
        song = load(name)
        audio = sampler.render(song, organ, dry=True)
        return [span(audio, note.start_s + 0.12, note.end_s) for note in song.notes]

    return notes


def keys(notes):
    return [69 + cents(peak_hz(audio), 440) / 100 for audio in notes]


@pytest.mark.parametrize("name", PLAY_THE_SCALE)
def test_the_scale_is_heard(heard, name):
    assert keys(heard(name)) == pytest.approx(SCALE, abs=0.01)


@pytest.mark.parametrize("name", SILENT)
def test_nothing_is_heard(load, name):
    assert not sampler.render(load(name)).any()


@pytest.mark.parametrize("name", ["all-notes-off", "end-of-track", "text-metaevent"])
def test_five_seconds_of_silence(load, name):
    assert sampler.render(load(f"silence-{name}")).tolist() == [[0, 0]] * 5 * RATE


@pytest.mark.parametrize("name", ["empty-file", "not-a-midi-file"])
def test_files_that_are_not_midi_are_refused(load, name):
    with pytest.raises(sampler.SamplerError, match=name):
        load(name)


@pytest.mark.parametrize(("kind", "onsets"), [(0, 8), (1, 8), (2, 16)])
def test_two_tracks_play_together_or_in_turn(load, kind, onsets):
    notes = load(f"2-tracks-type-{kind}").notes
    assert (len(notes), len(set(notes.start_s))) == (16, onsets)


@pytest.mark.parametrize("number", range(4))
def test_chords_across_channels(load, organ, number):
    song = load(f"multichannel-chords-{number}")
    audio = sampler.render(song, organ, dry=True)
    assert (len(song.notes), len(set(song.notes.start_s))) == (24, 8)
    for note in song.notes:
        found = peak_hz(span(audio, note.start_s + 0.12, note.end_s), hz(note.key - 0.9), hz(note.key + 0.9))
        assert abs(cents(found, hz(note.key))) < 1


@pytest.mark.parametrize(
    "name",
    [
        "gm-percussion",
        "gm-sounds",
        "gm2-sounds",
        "gs-sounds",
        "microsoft-gs-wavetable-synth-sounds",
        "xg-sounds",
    ],
)
def test_every_listed_sound_is_heard(load, name):
    song = load(f"all-{name}")
    audio, speed = sampler.render(song, rate=8000, tsm="none", tempo=4, dry=True, gain_db=-12), 8000 / 4
    for patch in range(len(song.patches)):
        for key in set(song.notes.key) if song.patches[patch].drums else [None]:
            own = song.notes[(song.notes.patch == patch) & ((song.notes.key == key) | (key is None))]
            assert audio[int(own.start_s[0] * speed) : int(own.end_s[-1] * speed)].any(), song.patches[patch]
    assert {patch.program for patch in song.patches} == set(range(1 if "percussion" in name else 128))


@pytest.mark.parametrize("name", ["control-00-20-bank-select", "sysex-gs-40-1x-15-drum-part-change"])
def test_drums_and_melody_swap_channels(load, name):
    song = load(name)
    assert {(note.channel, song.patches[note.patch].drums) for note in song.notes} == {(1, True), (10, False)}


@pytest.mark.parametrize(
    "name",
    [
        "gm2-doggy-78-00-38-4c",
        "gm2-doggy-79-01-7b",
        "gs-doggy-01-00-7b",
        "xg-doggy-40-00-30",
        "xg-doggy-7e-00-00-54",
    ],
)
def test_each_standards_bank_select_finds_the_dog_sound(load, studio, name):
    dog = [{"scale": 0, "coarse": 12, "sample": 0}]
    kit = [{"keys": (76, 76), **dog[0]}]
    font = soundfont({(0, 123): [{"sample": 0}], (1, 123): dog, (128, 56): kit, (128, 0): [{"sample": 0}]})
    assert peak_hz(sampler.render(load(name), studio.write("dog.sf2", font))) == pytest.approx(882, abs=2)


def test_the_damper_lengthens_the_second_sequence(load):
    notes = load("control-40-damper").notes
    assert (notes.end_s > notes.key_up_s).tolist() == [False] * 4 + [True] * 4


def test_portamento_glides_the_second_sequence(load):
    assert load("control-41-portamento").notes.glide_cents.tolist() == [0, 0, 0, 0, 1200, -400, -300, -500]


def test_portamento_control_glides_up_an_octave(load, organ):
    song = load("control-54-portamento-control")
    audio = sampler.render(song, organ, dry=True)[round(song.notes.start_s[0] * RATE) :]
    rising = keys(span(audio, at, at + 0.05) for at in (0.02, 0.2, 0.45))
    assert rising == pytest.approx([49.3, 54.7, 60], abs=0.3)


def test_velocities_rise(heard):
    steps = [level_db(audio) for audio in heard("note-on-velocity")]
    velocities = np.array([1, 16, 32, 48, 64, 80, 96, 112, 127])
    assert steps - steps[-1] == pytest.approx(40 * np.log10(velocities / 127), abs=0.1)


def test_bend_ranges(heard):
    for audio, semitones in zip(heard("rpn-00-00-pitch-bend-range"), (2, 0.64, 12, 24, 36), strict=True):
        steps = keys(audio[at : at + 1100] for at in range(0, len(audio) - 1100, 550))
        assert max(steps) - 60 == pytest.approx(semitones, rel=0.06)


def test_modulation_depths(heard):
    for audio, semitones in zip(
        heard("rpn-00-05-modulation-depth-range"), (0.5, 0.25, 2, 12, 24), strict=True
    ):
        mono = audio[:, 0]
        rises = np.flatnonzero((mono[:-1] < 0) & (mono[1:] >= 0))
        periods = np.diff(rises + mono[rises] / (mono[rises] - mono[rises + 1]))
        assert cents(RATE / periods.min(), hz(60)) / 100 == pytest.approx(semitones, rel=0.08)


def test_quarter_tones(heard):
    assert np.diff(keys(heard("rpn-00-01-fine-tuning"))) == pytest.approx(0.5, abs=0.01)
    assert keys(heard("sysex-7f-04-03-master-fine-tuning")) == pytest.approx(
        [59, 59.5, 60, 60.5, 61], abs=0.01
    )


def test_scale_tunings(heard):
    regular, *retuned = np.reshape(keys(heard("sysex-7x-08-0x-scale-tuning")), (5, 13)) - np.arange(60, 73)
    assert regular == pytest.approx(0, abs=0.01)
    assert (np.array(retuned) * (-1) ** np.arange(13) > 0.5).all()
    assert keys(heard("sysex-gs-40-1x-4x-scale-tuning")) == pytest.approx([60.63, 59.36, 60.63], abs=0.01)


def test_the_track_length_is_kept(load, organ):
    song = load("track-length")
    assert (
        len(sampler.render(song, organ, dry=True))
        == song.length_s * RATE
        > (song.notes.end_s[0] + 0.4) * RATE
    )


def test_karaoke_plays(load, heard):
    assert keys(heard("karaoke-kar")[:5]) == pytest.approx(load("karaoke-kar").notes.key[:5], abs=0.01)
