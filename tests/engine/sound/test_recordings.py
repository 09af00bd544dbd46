"""What a process keeps of a bank's recordings, and for how long."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest

import sampler
from sampler.bank import sample_files
from sampler.engine.sound import recording_cache
from sampler.engine.sound.store import LruStore
from sampler.errors import OutputError
from tests.dls_banks import dls, instrument, wave
from tests.helpers import RATE, bowed, hz, key_of, note, peak_hz, sine, song, span
from tests.soundfonts import soundfont


def write_source(studio, kind, frequency, seconds=0.5):
    """Write the file that holds a bank's one recording, and return the bank's path."""
    tone = sine(frequency, seconds)
    if kind == "sf2":
        return studio.write("a.sf2", soundfont({(0, 0): [{"sample": 0}]}, [(tone, (0, 0))]))
    if kind == "dls":
        return studio.write("a.dls", dls(instrument(), waves=[wave(audio=tone)]))
    studio.record("a.wav", tone)
    if kind == "sfz":
        return studio.write("a.sfz", "<region> sample=a.wav pitch_keycenter=69 direction=reverse")
    return studio.write("a.yaml", "instruments: {it: {tsm: none, samples: [{file: a.wav, root: 69}]}}")


@pytest.mark.parametrize("kind", ["yaml", "sfz", "sf2", "dls"])
def test_a_loaded_bank_never_plays_a_recording_from_before_an_edit(studio, play, kind):
    bank = sampler.load_bank(write_source(studio, kind, 440))
    assert peak_hz(span(play(bank, note()), 0.1, 0.3)) == pytest.approx(440, abs=2)
    write_source(studio, kind, 880)
    assert peak_hz(span(play(bank, note()), 0.1, 0.3)) == pytest.approx(880, abs=2)
    write_source(studio, kind, 440, seconds=0.6)
    with pytest.raises(sampler.SamplerError, match="has changed since its bank was loaded"):
        play(bank, note())


@pytest.mark.parametrize("keys", [{"tsm": "none"}, {"tsm": "wsola", "formants": 1}], ids=str)
def test_a_dropped_bank_is_freed(play, keys):
    def play_and_drop():
        bank = sampler.Bank.from_arrays([(bowed(), RATE, 69)], **keys)
        play(bank, note(70), jobs=1)
        sample = bank.named("arrays")[0].zones[0].sample
        return weakref.ref(sample), weakref.ref(sample.read(print))

    sample, audio = play_and_drop()
    gc.collect()
    assert sample() is None
    play_and_drop()
    gc.collect()
    assert audio() is None


def refuse_the_disk(_planar):
    raise OutputError("the disk is full")


def test_long_takes_are_decoded_once_each(studio, play, monkeypatch):
    """Neither take fits in the cache of recordings, and the song's notes alternate between them."""
    take = np.concatenate([sine(hz(60 + n)) for n in range(8)])
    samples = [
        f"{{file: {studio.record(name, take).name}, velocities: {velocities}, root: {60 + n}, "
        f"start_s: {n}, end_s: {n}.5}}"
        for name, velocities in (("soft.flac", "1-63"), ("loud.flac", "64-127"))
        for n in range(8)
    ]
    bank = studio.write("a.yaml", f"instruments: {{it: {{tsm: none, samples: [{', '.join(samples)}]}}}}")
    notes = [note(60 + n // 2, n / 2, 0.4, (40, 100)[n % 2]) for n in range(16)]
    from_memory, decoded, open_audio = play(bank, *notes, jobs=1), [], sample_files.open_audio
    monkeypatch.setattr(sample_files, "open_audio", lambda path: decoded.append(path) or open_audio(path))
    monkeypatch.setattr(sample_files, "_KEEP_AFTER_BYTES", take.nbytes // 2)
    monkeypatch.setattr(recording_cache, "_new_store", lambda: LruStore(1, lambda one: one.nbytes))
    assert np.array_equal(play(bank, *notes, jobs=1), from_memory)
    assert [path.name for path in decoded] == ["soft.flac", "loud.flac"]
    assert key_of(span(from_memory, 7.6, 7.8)) == pytest.approx(67, abs=0.05)
    monkeypatch.setattr(sample_files, "_moved_to_disk", refuse_the_disk)
    assert np.array_equal(play(bank, *notes, jobs=1), from_memory)


LOOP = {"loop_start_s": 0.1, "loop_end_s": 0.4}


@pytest.mark.parametrize(
    ("tsm", "fit", "keys", "key"),
    [("none", "auto", LOOP, 72), ("ola", "sustain", {}, 72), ("ola", "decay", {}, 48)],
)
def test_a_note_twelve_octaves_from_its_recording_has_bounded_memory(tsm, fit, keys, key):
    recording, warnings = (bowed(100, rate=8000), 8000, 60, keys | {"key_cents": 1200}), []
    bank = sampler.Bank.from_arrays([recording], tsm=tsm, fit=fit)
    sampler.render([(0, 0.1, key, 99)], bank, 8000, dry=True)  # Compiling the kernels must not be counted.
    tracemalloc.start()
    try:
        sampler.render([(0, 200, key, 99)], bank, 8000, dry=True, jobs=1, warn=warnings.append)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 60 * 2**20
    assert any("ends early" in warning for warning in warnings)


@pytest.mark.parametrize("kind", ["sf2", "dls"])
def test_a_fonts_sample_rate_under_the_limit_is_reported(studio, cli, kind):
    path = write_source(studio, kind, 440, seconds=0.3)
    path.write_bytes(path.read_bytes().replace(RATE.to_bytes(4, "little"), (1).to_bytes(4, "little")))
    outcome = cli("render", studio.write("a.mid", song(note(0))), "--bank", path)
    assert "must be from 400 to 768000, not 1" in outcome.err
