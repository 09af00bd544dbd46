"""Stems are played from the sounds of their mix, on several threads, and leave the mix as it is."""

import threading

import numpy as np
import pytest
import soundfile

import sampler
from sampler.engine.sound import archive, cache
from tests.helpers import bowed, cc, level_db, note, program, sine, song, span, sysex

# The channels share sounds, and each rests for longer than a block and its reverb.
TRIO = song(
    *(note(60 + n % 5, at=0.1 * n, channel=1 + n % 3) for n in range(24)),
    *(note(62, at=14 + channel, channel=channel) for channel in (1, 2, 3)),
    cc(93, 100, channel=2),
)


@pytest.fixture
def violin(studio):
    return studio.bank(bowed(), "tsm: wsola")


@pytest.mark.parametrize("options", [{}, {"mono": True}, {"loop": True}, {"lufs": -8}], ids=str)
def test_neither_stems_nor_threads_change_any_sample(violin, options):
    one, many = (sampler.render_parts(TRIO, violin, jobs=jobs, **options) for jobs in (1, 3))
    assert np.array_equal(one.mix, sampler.render(TRIO, violin, **options))
    assert np.array_equal(one.mix, many.mix)
    assert list(one.stems) == list(many.stems) == [1, 2, 3]
    assert all(np.array_equal(one.stems[channel], many.stems[channel]) for channel in one.stems)
    assert np.abs(sum(many.stems.values()) - many.mix).max() < 1e-5


def test_the_only_stem_of_a_song_is_its_mix(violin):
    parts = sampler.render_parts(song(note(channel=4), note(60, at=4, channel=4)), violin)
    assert (list(parts.stems), np.array_equal(parts.stems[4], parts.mix)) == ([4], True)


def test_no_sound_is_made_again_for_the_stems(violin, monkeypatch):
    made, make_sound = [], cache.make_sound
    monkeypatch.setattr(cache, "make_sound", lambda *given: made.append(given) or make_sound(*given))
    sampler.render(TRIO, violin)
    for_the_mix = len(made)
    sampler.render_parts(TRIO, violin)
    assert len(made) == 2 * for_the_mix > 0


def test_sounds_that_wait_on_disk_give_the_same_stems(violin, monkeypatch):
    expected = sampler.render_parts(TRIO, violin).stems
    monkeypatch.setattr(archive, "_IN_MEMORY_BYTES", 500_000)
    found = sampler.render_parts(TRIO, violin, jobs=2).stems
    assert all(np.array_equal(found[channel], expected[channel]) for channel in (1, 2, 3))


@pytest.mark.parametrize("bits", [16, 24, "float"])
def test_a_rest_is_silent_in_a_stem_and_the_next_note_is_on_time(organ, tmp_path, bits):
    events = song(note(length=12), note(60, channel=2), note(60, at=10, channel=2))
    report = sampler.render_file(events, tmp_path / "mix.wav", organ, stems=tmp_path, bits=bits, dry=True)
    held, resting = (soundfile.read(path)[0] for path in report["stems"])
    assert not span(resting, 1.5, 10).any()
    assert level_db(span(resting, 10.1, 10.9)) == pytest.approx(level_db(span(resting, 0.1, 0.9)), abs=0.1)
    assert np.abs(held + resting - soundfile.read(tmp_path / "mix.wav")[0]).max() < 2**-14


def test_a_change_of_reverb_during_a_rest_reaches_the_stem(organ):
    reverb_level_0 = sysex("41 10 42 12 40 01 33 00 0c", at=11)
    events = song(note(length=14), note(60, at=12, length=0.2, channel=2), reverb_level_0)
    stem = sampler.render_parts(events, organ).stems[2]
    assert span(stem, 12, 12.2).any()
    assert not span(stem, 12.5, 14).any()


def test_progress_and_warnings_come_in_order_on_the_calling_thread(studio):
    # The second channel cancels the first, so both stems are far louder than the mix.
    up, down = (studio.record(f"{sign}.wav", sign * sine()).name for sign in (1, -0.9))
    instruments = [
        f"  {n}: {{program: {n}, samples: [{{file: {f}, root: 69}}]}}" for n, f in enumerate((up, down))
    ]
    bank = studio.write("bank.yaml", "\n".join(["instruments:", *instruments]))
    events = song(note(), program(1, channel=2), note(channel=2), note(at=2, velocity=1, channel=2))
    threads, steps, warnings = set(), [], []

    def keep_in(values):
        return lambda value: (values.append(value), threads.add(threading.current_thread()))

    callbacks = {"progress": keep_in(steps), "warn": keep_in(warnings)}
    folder = studio.folder / "stems"
    report = sampler.render_file(events, studio.folder / "mix.wav", bank, stems=folder, jobs=2, **callbacks)
    assert [warning.partition(": clips")[0] for warning in warnings] == report["stems"]
    assert (steps, steps[-1], 0.75 in steps) == (sorted(steps), 1, True)
    assert threads == {threading.current_thread()}
    sampler.render_file(events, studio.folder / "mix.mp3", bank, stems=folder, bits="float", **callbacks)
    assert "mp3: clips, since other parts cancel it in the mix; use a WAV" in " ".join(warnings)


def test_an_interrupt_stops_the_stems_and_leaves_no_file(violin, tmp_path):
    def interrupt(done):
        if done > 0.5:
            raise KeyboardInterrupt

    before = set(tmp_path.iterdir()), threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        sampler.render_file(
            TRIO, tmp_path / "a.wav", violin, stems=tmp_path / "s", jobs=2, progress=interrupt
        )
    assert (set(tmp_path.iterdir()), threading.active_count()) == before
