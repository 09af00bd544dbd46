"""Using sampler as a library: songs and banks from memory, labels, type checking and worker processes."""

import csv
import gc
import io
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import mido
import numpy as np
import pretty_midi
import pytest
import soundfile

import sampler
from sampler.engine.sound import cache, spiller
from sampler.engine.sound.recording import Recording
from tests.helpers import (
    RATE,
    bend,
    bowed,
    cc,
    hit,
    hz,
    key_of,
    level_db,
    note,
    program,
    rpn,
    sine,
    song,
    span,
)
from tests.soundfonts import soundfont

NOTES = [(0.10003, 0.5, 60, 100), (0.7, 1.2, 64, 80)]


def times(source):
    return np.array(sampler.load_song(source).notes[["start_s", "end_s", "key", "velocity"]].tolist())


def test_a_list_of_notes_and_an_open_file_are_songs(studio, organ):
    assert times(NOTES) == pytest.approx(np.array(NOTES))
    assert key_of(sampler.render([(0, 1, 60.25, 100)], organ)) == pytest.approx(60.25, abs=0.01)
    path = studio.write("a.mid", song(note()))
    with path.open("rb") as file:
        assert times(file).tolist() == times(io.BytesIO(path.read_bytes())).tolist() == [[0, 1, 69, 127]]
    with path.open() as file, pytest.raises(sampler.SamplerError, match=r"a\.mid: open it in binary"):
        sampler.load_song(file)


def test_pretty_midi_keeps_its_exact_times_and_gives_each_instrument_a_channel():
    score = pretty_midi.PrettyMIDI()
    for number in range(20):
        score.instruments.append(part := pretty_midi.Instrument(number, is_drum=number > 17))
        part.notes = [pretty_midi.Note(velocity, key, start, end) for start, end, key, velocity in NOTES]
    loaded = sampler.load_song(score)
    assert times(loaded)[::20] == pytest.approx(np.array(NOTES), abs=1e-6)
    assert len(set(loaded.notes.channel)) == 20
    assert sorted(loaded.patches) == [(number, 0, number > 17) for number in range(20)]


def test_every_librarys_reading_of_a_file_sounds_the_same(organ):
    symusic = pytest.importorskip("symusic")
    data = song(program(5), cc(7, 60), bend(0.5, 0.3), cc(64, 127, 0.2), note(60, 0.1, 0.4), cc(64, 0, 0.9))
    japanese = mido.MidiFile(file=io.BytesIO(data))
    japanese.tracks[0].name = "ピアノ"
    wanted = sampler.render(data, organ)
    for source in (pretty_midi.PrettyMIDI(io.BytesIO(data)), symusic.Score.from_midi(data), japanese):
        assert sampler.render(source, organ) == pytest.approx(wanted, abs=1e-4), source


def test_a_songs_notes_are_read_only_and_edited_copies_are_validated():
    original = sampler.load_song(song(cc(64, 127), note(60, 0, 1), note(62, 2, 1), cc(64, 0, 1.5)))
    with pytest.raises(ValueError, match="read-only"):
        original.notes.key += 1
    notes = original.notes.copy()
    notes.key += 12
    notes.end_s[1] = 9
    edited = original.with_notes(notes[::-1])
    assert edited.notes[["key", "key_up_s", "end_s"]].tolist() == [(72, 1, 1.5), (74, 9, 9)]
    assert (edited.length_s, original.notes.key.tolist()) == (9, [60, 62])
    notes.key[1] = 200
    with pytest.raises(sampler.SamplerError, match="key of note 1 must be from 0 to 127, not 200"):
        original.with_notes(notes)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("pan", "silent_side"), [(5, 0), (np.inf, 0), (-np.inf, 1)])
def test_a_pan_out_of_range_plays_at_that_side(organ, pan, silent_side):
    original = sampler.Song.from_notes([(0, 0.2, 60, 100)])
    assert np.isnan(original.notes.pan).all()
    notes = original.notes.copy()
    notes.pan = pan
    peaks = np.abs(sampler.render(original.with_notes(notes), organ, dry=True)).max(axis=0)
    assert peaks[silent_side] < 1e-6 < peaks[1 - silent_side]


def test_a_bank_of_arrays_plays_as_one_of_files_does(studio):
    tune = [(0, 3, 62, 100)]
    in_memory = sampler.Bank.from_arrays(
        [(bowed(), RATE, "A4")], tsm="wsola", legato=True, envelope={"attack_s": 0.2}
    )
    on_disk = studio.bank(bowed(), "tsm: wsola, legato: true, envelope: {attack_s: 0.2}")
    assert np.array_equal(sampler.render(tune, in_memory), sampler.render(tune, on_disk))
    kit = sampler.Bank.from_arrays([(hit(), RATE, None, {"key": 38})], drums=True, name="kit")
    report = sampler.render_parts(song(note(), note(38, channel=10)), [in_memory, kit]).report
    assert [instrument["name"] for instrument in report["instruments"]] == ["arrays", "kit"]


def test_a_root_of_none_is_found_from_the_audio():
    bank = sampler.Bank.from_arrays([(bowed(hz(57), vibrato_cents=0), RATE, None)], tsm="none")
    assert key_of(sampler.render([(0, 0.5, 62, 100)], bank, dry=True)) == pytest.approx(62, abs=0.05)


WRONG = [
    lambda: sampler.render(NOTES, rate="16000"),
    lambda: sampler.render(NOTES, tempo="fast"),
    lambda: sampler.render(NOTES, end_s="1"),
    lambda: sampler.render(NOTES, assign=["cello"]),
    lambda: sampler.render(NOTES, controls={7: None}),
    lambda: sampler.render(NOTES, tsm=3),
    lambda: sampler.render(NOTES, warn=None),
    lambda: sampler.render(NOTES, 3),
    lambda: sampler.render(None),
    lambda: sampler.render([(0, 1, 60)]),
    lambda: sampler.render([(1, 0, 60, 100)]),
    lambda: sampler.render([(0, np.nan, 60, 100)]),
    lambda: sampler.render_file(NOTES, None),
    lambda: sampler.render_file(NOTES, "a.wav", report=3),
    lambda: sampler.render_batch([NOTES], None),
    lambda: sampler.render_batch("songs", None, progress=3),
    lambda: sampler.render_file(NOTES, "a.wav", labels="-"),
    lambda: sampler.Bank.from_arrays([]),
    lambda: sampler.Bank.from_arrays([sine()]),
    lambda: sampler.Bank.from_arrays([(sine(), "44100", 69)]),
    lambda: sampler.Bank.from_arrays([(sine(), RATE, 69)], legat=True),
    lambda: sampler.stretch(sine(), RATE, "2"),
    lambda: sampler.shift(sine(), "44100", 2),
    lambda: sampler.root_key([[1.0], [1.0, 2.0]], RATE),
    lambda: sampler.compare(song=3),
]


@pytest.mark.parametrize("call", WRONG)
def test_a_wrong_argument_is_a_sampler_error(call):
    with pytest.raises(sampler.SamplerError):
        call()


def test_options_accept_numpy_values_and_none(organ):
    tune = song(note(), note(72, channel=2))
    wanted = sampler.render(tune, organ, mute=2)
    for options in ({"mute": np.int64(2)}, {"solo": np.array([1]), "mute": None, "assign": None}):
        assert np.array_equal(sampler.render(tune, organ, np.int32(RATE), **options), wanted)


def test_labels_match_the_audios_onsets_within_a_millisecond(studio, cli):
    starts = np.cumsum(np.random.default_rng(0).uniform(0.4, 0.7, 20))
    path = studio.write(
        "a.mid", song(*(note(50 + n, at, 0.2, channel=1 + n % 2) for n, at in enumerate(starts)))
    )
    bank = studio.bank(bowed(attack_s=0.001), "tsm: wsola, envelope: {release_s: 0.05}")
    edits = ("--tempo", 1.3, "--transpose", 3, "--start", 2.05, "--dry", "--mono", "--rate", 16_000)
    assert cli("render", path, "--bank", bank, *edits, "--labels", studio.folder / "a.csv").status == 0
    audio, rate = soundfile.read(studio.folder / "a.wav")
    heard = np.flatnonzero(np.abs(audio) > 0.01) / rate
    rows = list(csv.DictReader((studio.folder / "a.csv").read_text().splitlines()))
    assert [float(row["start_s"]) for row in rows] == pytest.approx(
        heard[np.diff(heard, prepend=-1) > 0.05], abs=0.001
    )
    assert [int(row["key"]) for row in rows] == [53 + n for n, at in enumerate(starts) if at + 0.2 > 2.05]


def test_labels_list_what_sounded_and_escape_spreadsheet_formulas(studio):
    studio.record("a.wav", sine())
    bank = studio.write(
        "b.yaml", "instruments: {'=1+1;=2': {choke: x, samples: [{file: a.wav, root: 69, keys: 60-72}]}}"
    )
    tune = song(cc(64, 127), note(60, 0, 0.1), note(90), note(62, 0.5, 0.1), cc(64, 0, 0.8))
    sampler.render_file(
        tune, studio.folder / "out.wav", bank, labels=studio.folder / "l.csv", warn=lambda _: None
    )
    assert (studio.folder / "l.csv").read_text().splitlines()[1:] == [
        '0.000000,0.500000,60,127,1,"\'=1+1,=2",0,0,1',
        '0.500000,0.800000,62,127,1,"\'=1+1,=2",0,0,1',
    ]


def test_parts_add_up_and_mono_has_the_loudness_asked_for(organ):
    import pyloudnorm

    shares, tune = [], song(cc(10, 0), note(), note(72, 0.5, channel=3))
    mix, stems, notes, report = sampler.render_parts(tune, organ, mono=True, lufs=-20, progress=shares.append)
    assert (mix.ndim, list(stems), notes.instrument.tolist(), report["notes"]) == (1, [1, 3], ["it", "it"], 2)
    assert sum(stems.values()) == pytest.approx(mix, abs=1e-6)
    assert pyloudnorm.Meter(RATE).integrated_loudness(mix) == pytest.approx(-20, abs=0.2)
    assert (shares == sorted(shares), shares[-1]) == (True, 1)


def test_notes_that_never_end_do_not_pile_up(organ):
    for channel, most_db in ((1, 1), (10, 20 * np.log10(33))):
        note_ons = [note(69, n / 10, channel=channel)[:1] for n in range(100)]
        audio = sampler.render(
            song(*note_ons, end=11), organ, assign={channel: "it"}, dry=True, warn=lambda _: None
        )
        assert level_db(span(audio, 10.5, 11)) - level_db(span(audio, 0.02, 0.1)) < most_db


def test_sounds_past_the_cap_spill_to_disk_and_sound_the_same(studio, play, monkeypatch):
    bank, chord = studio.bank(bowed(), "fit: stretch, tsm: ola"), [note(key, 0, 8) for key in (60, 64, 67)]
    wanted, spilled = play(bank, *chord), []
    monkeypatch.setattr(spiller, "_LARGE_BYTES", 0)
    monkeypatch.setattr(cache, "CAP_BYTES", 2**21)
    spill = spiller.SoundSpiller._spill
    monkeypatch.setattr(spiller.SoundSpiller, "_spill", lambda *args: spilled.append(1) or spill(*args))
    assert (np.array_equal(play(bank, *chord), wanted), len(spilled)) == (True, 2)


@pytest.mark.parametrize("name", ["0.wav.yaml", "b.sf2", "c.sfz"])
def test_a_bank_pickles_and_survives_a_change_of_folder(studio, monkeypatch, name):
    studio.bank(sine(441))
    studio.write("b.sf2", soundfont({(0, 0): [{"pan": -9, "sample": 0}, {"pan": 9, "sample": 0}]}))
    studio.write("c.sfz", "<region> sample=0.wav pitch_keycenter=69 <region> sample=*silence")
    monkeypatch.chdir(studio.folder)
    bank = sampler.load_bank(name)
    monkeypatch.chdir("/")
    for _ in range(2):  # before and after its zones are worked out
        for each in (pickle.loads(pickle.dumps(bank)), bank):
            assert key_of(sampler.render(song(note()), each, dry=True)) == pytest.approx(69.04, abs=0.02)


@pytest.mark.posix
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_process_forked_while_a_thread_renders_does_not_hang(studio):
    path, stop, quick = studio.bank(bowed(), "tsm: wsola"), threading.Event(), {"rate": 8000, "dry": True}
    bank = sampler.load_bank(path)
    sampler.render(NOTES, path, **quick)

    def keep_rendering():
        while not stop.is_set():
            sampler.render(NOTES, path, **quick)

    (thread := threading.Thread(target=keep_rendering)).start()
    try:
        for _ in range(25):
            time.sleep(0.013)
            if not (pid := os.fork()):
                signal.alarm(60)
                try:
                    os._exit(not sampler.render(NOTES, bank, **quick).any())
                finally:
                    os._exit(2)
            assert os.waitpid(pid, 0)[1] == 0
    finally:
        stop.set()
        thread.join()


SCRIPT = """import pathlib
import numpy, sampler, symusic
sampler.render(symusic.Score("a.mid"))
banks: list[str] = ["a.yaml"]
parts = sampler.render_parts([(0, 1.5, 60, 90)], banks, lufs=-14, mute="drums", assign={1: "cello"})
level: float = float(parts.mix.std() + parts.stems[1].max()) + parts.report["length_s"]
bank: sampler.Bank = sampler.Bank.from_arrays([(numpy.zeros(9), 8000, "C4")], legato=True)
song: sampler.Song = sampler.load_song(pathlib.Path("a.mid").open("rb"))
sampler.render_batch(["a.mid"], "out", [bank, "b.sf2"], tsm={"cello": "pv"}, controls={7: 90})
sampler.stretch(parts.mix, 44100, 1.5, frame_ms=30)
sampler.render(song, lufz=-14)  # wrong
sampler.render(song, tempo="fast")  # wrong
sampler.rendr(song)  # wrong
sampler.render(3)  # wrong
sampler.render_file(song, "a.wav", mono="yes")  # wrong
sampler.Bank.from_arrays([], legat=True)  # wrong
sampler.stretch(parts.mix, 44100, 1.5, frames_ms=30)  # wrong
sampler.shift(parts.mix, 44100, 2, frame_ms="long")  # wrong
"""


def test_a_users_script_is_type_checked_against_the_installed_package(studio):
    pytest.importorskip("symusic")  # The script uses its types.
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--strict",
        "--ignore-missing-imports",
        studio.write("it.py", SCRIPT).name,
    ]
    lines = subprocess.run(command, cwd=studio.folder, capture_output=True, text=True).stdout.splitlines()
    wrong = [number for number, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")]
    assert sorted({int(line.split(":")[1]) for line in lines if ": error:" in line}) == wrong, lines


def test_a_song_with_no_notes_has_empty_parts():
    parts = sampler.render_parts([], warn=lambda _: None)
    assert (len(parts.mix), parts.stems, len(parts.notes)) == (0, {}, 0)


def test_a_labels_key_is_the_one_that_is_heard(organ):
    parts = sampler.render_parts(song(rpn(2, 76), note(69)), organ)
    assert parts.notes.key.tolist() == [round(key_of(parts.mix))] == [81]


def test_moved_notes_are_not_cut_where_the_song_once_silenced_them():
    original = sampler.load_song(song(note(60, 1), cc(120, 0, 2)))
    notes = original.notes.copy()
    notes.end_s = 4
    assert original.with_notes(notes).notes.cut_s.tolist() == [np.inf]


def test_a_symusic_score_keeps_its_loop():
    symusic = pytest.importorskip("symusic")
    score = symusic.Score.from_midi(song([(0.25, "ff0609" + b"loopStart".hex())], note()))
    assert sampler.load_song(score).loop_start_s == 0.25


def test_a_render_leaves_no_recording_for_the_garbage_collector(studio):
    """The collector counts objects, not bytes, so a long batch would grow by gigabytes before it ran."""

    def recordings():
        return sum(isinstance(thing, Recording) for thing in gc.get_objects())

    path = studio.bank(bowed(), "formants: 1, legato: true")
    sampler.render(NOTES, path)
    gc.collect()
    gc.disable()
    try:
        before = recordings()
        sampler.render_parts(NOTES, path)
        assert recordings() == before
    finally:
        gc.enable()
