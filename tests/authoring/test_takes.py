"""`bank new` on a take: one recording of several notes."""

import numpy as np
import pytest

import sampler
from sampler.authoring.note_analysis.split import split_take
from sampler.midi import parse_note
from tests.helpers import RATE, bowed, clock, hit, hz, level_db, note, plucked, sine, span
from tests.takes import cents_off, recorded, take

SCALE = (60, 62, 64, 64, 65, 67)


def samples_in_time_order(instrument):
    return sorted(instrument["samples"], key=lambda sample: sample.get("start_s", 0))


@pytest.mark.parametrize("tone", [bowed, plucked])
def test_a_scale_in_a_room_becomes_its_notes_and_plays_in_tune(studio, new, play, tone):
    audio, starts = take([tone(hz(key + 0.2)) for key in SCALE])
    path = studio.record("scale.wav", audio)
    before = path.read_bytes()
    instruments, messages = new(path)
    samples = samples_in_time_order(instruments["scale"])
    assert [parse_note(sample["root"]) for sample in samples] == list(SCALE)
    assert [sample["start_s"] for sample in samples] == pytest.approx(starts, abs=0.04)
    assert all(sample["end_s"] < start for sample, start in zip(samples, starts[1:], strict=False))
    assert ("warning" in messages, path.read_bytes() == before) == (False, True)
    for key in (57, 63, 67):
        played = play(studio.folder / "bank.yaml", note(key, 0, 3))
        assert abs(cents_off(span(played, 0.1, 0.9), hz(key))) < 10
        assert level_db(span(played, 0.03, 0.06)) > level_db(span(played, 0.1, 0.9)) - 10


@pytest.mark.parametrize(
    ("folder", "keys"),
    [
        ("cello", (36, 39, 39, 48, 60, 72)),
        ("flute", (60, 62, 64, 65, 65, 84)),
        ("trumpet", (67, 66, 65, 65, 65, 53)),
    ],
)
def test_a_take_of_real_notes_is_split_into_exactly_those_notes(corpus, studio, new, folder, keys):
    audio, starts = take([recorded(corpus / f"chromatic/{folder}/{key}.flac", 1.5) for key in keys], seed=1)
    samples = samples_in_time_order(new(studio.record("take.flac", audio))[0]["take"])
    assert [parse_note(sample["root"]) for sample in samples] == list(keys)
    assert [sample["start_s"] for sample in samples] == pytest.approx(starts, abs=0.15)


def test_slurred_notes_and_notes_that_ring_on_are_split():
    keys = np.repeat([60, 62, 64, 65, 67], RATE)
    phase = 2 * np.pi * np.cumsum(hz(keys)) / RATE
    slurred = sum(np.sin(n * phase) / n for n in range(1, 6)) / 4
    ringing = sum(
        np.pad(bowed(hz(key), 5 - n, 0.002, 0) * 0.6 ** clock(5 - n), (n * RATE, 0))
        for n, key in enumerate(keys[::RATE])
    )
    for audio in (slurred, ringing):
        starts = [part.start / RATE for part in split_take(audio[None].astype(np.float32), RATE).spans]
        assert starts == pytest.approx(range(5), abs=0.06)


@pytest.mark.parametrize(
    "audio",
    [
        bowed(440, 4) * (0.55 + 0.45 * np.sin(2 * np.pi * 6 * clock(4))),
        (sine(440, 4) + 0.9 * sine(441, 4)) * 10 ** (-0.6 * clock(4)),
        np.concatenate([plucked(), 0.01 * hit(0.1)]),
        np.zeros(100),
    ],
    ids=["tremolo", "beats", "key noise", "silence"],
)
def test_one_note_is_not_split(audio):
    assert len(split_take(audio[None].astype(np.float32), RATE).spans) <= 1


def test_a_flutes_soft_low_notes_are_not_taken_for_noises(studio, new):
    gains = {60: 0.05, 67: 0.06, 79: 1, 84: 1, 89: 1}
    audio, _ = take([gain * bowed(hz(key)) for key, gain in gains.items()], wet_db=-30, noise_db=-70)
    samples = samples_in_time_order(new(studio.record("take.wav", audio))[0]["take"])
    assert [parse_note(sample["root"]) for sample in samples] == list(gains)


def test_several_takes_are_layers_of_one_instrument(studio, new):
    paths = [
        studio.record(f"{name}.wav", gain * take([plucked(hz(key)) for key in (60, 64, 67)])[0])
        for name, gain in (("Voice 001", 1), ("New Recording", 0.2))
    ]
    (instrument,) = new(*paths)[0].values()
    layers = [(sample["file"], sample["velocities"]) for sample in instrument["samples"]]
    assert layers == [("New Recording.wav", "1-63"), ("Voice 001.wav", "64-127")] * 3


def test_a_take_of_hits_is_a_kit(corpus, studio, new):
    names = {"19-KdrumL": 36, "43-Snare": 38, "22-HihatClosed": 42}
    hits = [recorded(corpus / f"notes/drums/{name}.flac") for name in names] * 2
    kit = new(studio.record("beat.wav", take(hits, reverb_s=0.4, wet_db=-12)[0]))[0]["beat"]
    assert all(
        key in sample["key"]
        for sample, key in zip(samples_in_time_order(kit), [*names.values()] * 2, strict=True)
    )


def test_the_notes_of_a_take_share_its_decoded_audio(studio):
    bank = studio.bank(sine(), "", "root: 69")
    sample = sampler.load_bank(bank).instruments[0].zones[0].sample
    assert sample.read(pytest.fail) is sample.read(pytest.fail)
