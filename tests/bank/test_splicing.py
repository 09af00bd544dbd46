"""Samples that play backward, repeat, or loop in other ways than forward, and the loops that files store."""

import pickle
import struct

import numpy as np
import pytest

import sampler
from sampler.bank.samples import read_sampler_chunk
from tests.helpers import RATE, chunk, clicks_db, hz, key_of, level_db, note, sine, span, tone_db

FRAMES = 4000
RAMP = np.arange(1, FRAMES + 1) / FRAMES  # each frame's value tells which frame it is


def aiff(audio, root=60, detune_cents=0, mode=1, loop=(1000, 2000)):
    """Return an AIFF file with a root key and a sustain loop. Marker names are of odd and even size."""
    marks = struct.pack(">H hI4p hI6p hI4p", 3, 7, 5, b"cue", 1, loop[0], b"from", 2, loop[1], b"to")
    chunks = {
        b"COMM": struct.pack(">hIh", 1, len(audio), 16) + bytes.fromhex("400eac44000000000000"),
        b"INST": struct.pack(">6b7h", root, detune_cents, 0, 127, 1, 127, 0, mode, 1, 2, 0, 0, 0),
        b"SSND": bytes(8) + np.rint(audio * 32767).astype(">i2").tobytes(),
        b"MARK": marks,
    }
    return chunk(b"AIFF" + b"".join(chunk(body, name) for name, body in chunks.items()), b"FORM")


@pytest.fixture
def ramps(studio):
    """A folder in which the ramp has no loop, and each kind of loop from frame 1000 to frame 1999."""
    studio.record("plain.wav", RAMP)
    for kind, name in enumerate(("forward", "alternate", "backward")):
        data = bytearray(studio.record(f"{name}.wav", RAMP, root=60, loop=(1000, 1999)).read_bytes())
        data[-20] = kind
        studio.write(f"{name}.wav", bytes(data))
    for mode, name in enumerate(("plain", "forward", "alternate")):
        studio.write(f"{name}.aif", aiff(RAMP, mode=mode))
    return studio


LOOP = "plain.wav loop_start=1000 loop_end=1999 "
FORWARD = [(0, 1999), *[(1000, 1999)] * 4]
ALTERNATE = [(0, 1999), *[(1998, 1000), (1001, 1999)] * 2]
BACKWARD = [(0, 1998), *[(1999, 1000)] * 4]
ORDERS = {  # a region, the first and last frame of each run that it plays, and whether it then ends
    "plain.aif": ([(0, 3999)], True),
    "forward.aif": (FORWARD, False),
    "alternate.aif": (ALTERNATE, False),
    "alternate.wav": (ALTERNATE, False),
    "backward.wav": (BACKWARD, False),
    "alternate.wav loop_type=forward": (FORWARD, False),
    LOOP + "loop_type=alternate loop_crossfade=0.01": (ALTERNATE, False),
    LOOP + "loop_type=backward": (BACKWARD, False),
    LOOP + "loop_count=2": ([*FORWARD[:3], (2000, 3999)], True),
    "plain.wav direction=reverse": ([(3999, 0)], True),
    "plain.wav direction=reverse offset=500 end=2999": ([(3499, 1000)], True),
    "forward.wav direction=reverse": ([(3999, 1000), *[(1999, 1000)] * 3], False),
    "forward.wav count=3 offset=500 end=2999": ([(500, 2999)] * 3, True),
    "forward.wav count=0": (FORWARD, False),
}


def assert_order(audio, runs, ends):
    """Check that `audio` is the frames of the ramp in `runs`, apart from the fade where a sample ends."""
    frames = np.concatenate([np.linspace(a, b, abs(b - a) + 1) for a, b in runs])[:-200]
    heard = audio[: len(frames), 0]
    assert np.abs(heard * (frames[700] + 1) / heard[700] - 1 - frames).max() < 0.5
    assert audio[len(frames) + 210 : len(frames) + 500].any() != ends


@pytest.mark.parametrize("region", ORDERS)
def test_an_sfz_region_plays_its_frames_in_order(ramps, play, region):
    bank = sampler.load_bank(ramps.write("it.sfz", f"<region> sample={region}"))
    assert_order(play(pickle.loads(pickle.dumps(bank)), note(60), warn=pytest.fail), *ORDERS[region])


@pytest.mark.parametrize("file", ["alternate.aif", "backward.wav"])
def test_a_yaml_bank_plays_the_loop_in_a_file(ramps, play, file):
    path = ramps.write(
        "it.yaml", f"instruments: {{it: {{tsm: none, samples: [{{file: {file}, loop: true}}]}}}}"
    )
    assert_order(play(path, note(60)), *ORDERS[file])


def test_count_ignores_the_note_off_and_is_limited(studio, play):
    studio.record("a.wav", sine(hz(60), 0.5))
    audio = play(studio.write("it.sfz", "<region> sample=a.wav count=3"), note(60, 0, 0.1), end=2)
    assert key_of(span(audio, 1.1, 1.4)) == pytest.approx(60, abs=0.01)
    assert not span(audio, 1.51, 2).any()
    (warning,) = sampler.load_bank(studio.write("it.sfz", "<region> sample=a.wav count=4000000000")).warnings
    assert "repeated only 760 times" in warning


@pytest.mark.parametrize("mode", ["loop_continuous", "loop_sustain"])
def test_a_crossfade_hides_the_jump_of_a_loop(studio, play, mode):
    studio.record("a.wav", sine(hz(60), 2))
    region = f"<region> sample=a.wav loop_mode={mode} loop_start=22124 loop_end=44120 ampeg_release=9"
    window = np.hanning(3 * RATE)[:, None]  # hides the start and the end of the note
    plain, faded = (
        clicks_db(span(play(studio.write("it.sfz", region + more), note(60, 0, 1.7), end=3), 0, 3) * window)
        for more in ("", " loop_crossfade=0.1")
    )
    assert faded < -50 < -20 < plain


@pytest.mark.parametrize("frames", [37, 2048, 100_000])
def test_an_oscillator_plays_a_file_as_one_cycle_at_the_pitch_of_the_key(studio, play, frames):
    angles = 2 * np.pi * np.arange(frames) / frames
    studio.record("cycle.wav", 0.1 + 0.5 * np.sin(angles) + 0.25 * np.sin(2 * angles))
    path = studio.write("it.sfz", "<region> sample=cycle.wav oscillator=on pitch_keycenter=50")
    audio = span(play(path, note(69, 0, 3)), 2, 3)
    assert key_of(audio) == pytest.approx(69, abs=0.01)
    assert tone_db(audio, 81) - tone_db(audio, 69) == pytest.approx(-6, abs=0.1)
    assert level_db(audio.mean()) < level_db(audio) - 40


def test_the_root_of_an_aiff_file_allows_for_its_detuning(studio, play):
    studio.write("a.aif", aiff(sine(hz(57.2)), root=57, detune_cents=-20, mode=0))
    audio = play(studio.write("it.sfz", "<region> sample=a.aif pitch_keycenter=sample"), note(60))
    assert key_of(audio) == pytest.approx(60, abs=0.01)


def test_an_aiff_file_with_its_markers_cut_short_has_no_loop(studio):
    whole = aiff(RAMP)
    loops = [read_sampler_chunk(studio.write("a.aif", whole[: len(whole) - lost])).loop for lost in range(60)]
    assert (set(loops[:4]), set(loops[4:])) == ({(1000, 2000)}, {None})


def test_a_flac_file_keeps_the_loop_of_its_aiff(studio):
    whole, flac = aiff(RAMP), studio.record("a.flac", RAMP, RATE).read_bytes()
    kept = [b"aiff" + part for part in (whole[whole.index(b"INST") :][:28], whole[whole.index(b"MARK") :])]
    blocks = b"".join(b"\2" + len(block).to_bytes(3) + block for block in kept)
    path = studio.write("a.flac", flac[:42] + blocks + flac[42:])  # after the stream's own first block
    assert read_sampler_chunk(path) == (60, (1000, 2000), "forward")
