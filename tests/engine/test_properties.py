"""What holds for the render of any song."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sampler
from sampler.io.audio import read_audio
from tests.helpers import Studio, bowed, hit, plucked, program, song
from tests.properties import controls, examples, new_studio, note_events, notes, texts

RATE = 16_000
BANK = """
instruments:
  bowed: {program: 0, legato: true, phrasing: 1, tsm: wsola, samples: [{file: bowed.wav, root: 69}]}
  'plucked, "é"': {program: 1, tsm: pv, samples: [{file: plucked.wav, root: 69}]}
  kit: {drums: true, samples: [{file: hit.wav, keys: 52-69, root: 60}]}
"""
options = st.fixed_dictionaries(
    {"rate": st.just(RATE)},
    optional={
        "dry": st.booleans(),
        "mono": st.booleans(),
        "gain_db": st.integers(-12, 24),
        "tempo": st.floats(0.7, 2),
    },
)


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    """The path of a bank with a slurring instrument, a decaying one and a kit. Each render loads it anew."""
    studio = Studio(tmp_path_factory.mktemp("bank"))
    for name, audio in {"bowed": bowed(seconds=0.8), "plucked": plucked(seconds=0.5), "hit": hit()}.items():
        studio.record(f"{name}.wav", audio)
    return studio.write("bank.yaml", BANK)


def make_song(rows, events, semitones=0):
    return song(program(1, channel=2), *events, note_events(rows, semitones))


@examples(15)
@given(notes, controls, options, st.integers(-12, 12))
def test_transposing_equals_writing_higher(bank, rows, events, options, semitones):
    transposed = sampler.render(make_song(rows, events), bank, transpose=semitones, **options)
    assert np.array_equal(transposed, sampler.render(make_song(rows, events, semitones), bank, **options))


@examples(15)
@given(notes, controls, options)
def test_stems_add_up_to_the_mix(bank, rows, events, options):
    parts = sampler.render_parts(make_song(rows, events), bank, **options)
    assert set(parts.stems) == set(parts.notes.channel)
    assert np.abs(sum(parts.stems.values()) - parts.mix).max(initial=0) < 2**-16


@examples(15)
@given(notes, controls, options, st.integers(2, 5))
def test_the_number_of_jobs_changes_nothing(bank, rows, events, options, jobs):
    # Each note is struck eight times, so that there are enough voices to share between threads.
    data = make_song([(key, at + n / 50, *rest) for key, at, *rest in rows for n in range(8)], events)
    assert np.array_equal(*(sampler.render(data, bank, jobs=count, **options) for count in (1, jobs)))


@examples(12)
@given(notes, controls, options)
def test_the_files_of_a_render_read_back_as_its_parts(bank, rows, events, options):
    data = make_song(rows, events)
    parts = sampler.render_parts(data, bank, **options)
    with new_studio() as studio:
        paths = {name: studio.folder / name for name in ("stems", "labels", "report")}
        report = sampler.render_file(data, studio.folder / "mix.wav", bank, bits="float", **paths, **options)
        written = [read_audio(path)[0] for path in (studio.folder / "mix.wav", *report["stems"])]
        labels = list(csv.DictReader(paths["labels"].read_text("utf-8").splitlines()))
        assert json.loads(paths["report"].read_bytes(), parse_constant=pytest.fail) == report

    assert report | {"stems": []} == parts.report
    for found, audio in zip(written, (parts.mix, *parts.stems.values()), strict=True):
        assert np.array_equal(found.ravel(), audio.ravel())
    for label, played in zip(labels, parts.notes, strict=True):
        assert label.pop("instrument") == played.instrument
        assert [float(text) for text in label.values()] == pytest.approx(
            [float(played[column]) for column in label], abs=1e-6
        )


@examples(15)
@given(notes, controls)
def test_a_saved_song_renders_as_it_did(bank, rows, events):
    # Without its origin, a song is written from its notes and curves, and not copied.
    tune = replace(sampler.load_song(make_song(rows, events)), origin=None)
    with new_studio() as studio:
        saved = sampler.save_song(tune, studio.folder / "a.mid", warn=pytest.fail)
        before, after = (sampler.render(each, bank, RATE, gain_db=0) for each in (tune, saved))
    assert after.shape == before.shape
    assert np.abs(after - before).max(initial=0) < 1e-4


@examples(10)
@given(texts.filter(str.strip), st.floats(48, 84), st.floats(-20, 6), st.floats(0.1, 2))
def test_a_saved_bank_renders_as_it_did(name, root, gain_db, peak):
    recording = (peak * plucked(seconds=0.2), 44_100, root, {"gain_db": gain_db})
    made = sampler.Bank.from_arrays([recording], name=name, tsm="none")
    with new_studio() as studio:
        saved = sampler.save_bank(made, studio.folder / "a.yaml")
        before, after = (sampler.render_parts([(0, 0.2, 66, 100)], each, RATE) for each in (made, saved))
    assert after.notes.instrument == before.notes.instrument
    assert after.mix == pytest.approx(before.mix, abs=1e-4)
