"""A wrong argument or flag gets the package's own error, and a number of any type works as its value."""

import inspect
import math
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import soundfile

import sampler
from tests.helpers import hit, note, sine, song

TONE = sine(250, 0.3, 8000)
AUDIO = {"audio": TONE, "rate": 8000}
NOTES = [(0, 0.05, 69, 90)]
QUICK = {"bank": "0.wav.yaml", "rate": 8000, "jobs": 1, "exact_length": True}
# The name keeps `bank=None` from exporting all of General MIDI.
EXPORT = {"bank": "0.wav.yaml", "output": "a.sf2", "instrument": "it"}
CALLS = {
    sampler.stretch: AUDIO | {"factor": 1.5, "tsm": "wsola"},
    sampler.shift: AUDIO | {"semitones": 2, "method": "ola"},
    sampler.separate: AUDIO,
    sampler.chorus: AUDIO | {"voices": 2},
    sampler.detect_pitch: AUDIO,
    sampler.root_key: AUDIO,
    sampler.TimeMap: {"input_s": [1], "output_s": [2]},
    sampler.TimeMap.read: {"path": "map.csv"},
    sampler.load_song: {"source": NOTES},
    sampler.load_bank: {},
    sampler.export_bank: EXPORT | {"step": 128, "force": True},
    sampler.make_bank: {"paths": "in.wav"},
    sampler.check_bank: {"bank": "0.wav.yaml"},
    sampler.save_bank: {"bank": "0.wav.yaml", "path": "b.yaml", "force": True},
    sampler.save_song: {"song": NOTES, "path": "b.mid"},
    sampler.plot: {"parts": None},
    sampler.render: QUICK | {"song": NOTES},
    sampler.render_file: QUICK | {"song": NOTES, "path": "a.ogg"},
    sampler.render_batch: QUICK | {"songs": "a.mid", "folder": None},
}
ODD_VALUES = [None, "x", b"x", 3.0, 2.5, -1, math.nan, math.inf, 10**400, 1j, np.int8(3), Decimal(3)]
ODD_VALUES += [[], ["a"], [[1], [1, 2]], {"a": None}, object(), np.array(3.0)]


def arguments():
    """Yield each function with each of its arguments. The render options are tried on `render` only."""
    for function in CALLS:
        is_writer = function in (sampler.render_file, sampler.render_batch)
        shared = inspect.signature(sampler.render).parameters if is_writer else ()
        for name, parameter in inspect.signature(function).parameters.items():
            if name not in shared and parameter.kind is not parameter.VAR_POSITIONAL:
                yield pytest.param(function, name, id=f"{function.__name__}-{name}")


@pytest.fixture
def folder(studio, organ, monkeypatch):
    monkeypatch.chdir(studio.folder)
    studio.write("a.mid", song(note(69, 0, 0.05)))
    studio.record("in.wav", TONE, 8000)
    return studio.folder


@pytest.mark.parametrize(("function", "name"), list(arguments()))
def test_any_argument_works_or_raises_the_packages_error(folder, function, name):
    for value in ODD_VALUES:
        if name != "scheduler" or not isinstance(value, str):  # Text would be looked up as a host.
            with suppress(sampler.SamplerError):
                result = function(**CALLS[function] | {name: value})
                assert not isinstance(result, np.ndarray) or np.isfinite(result).all(), value


@pytest.mark.parametrize("kind", [float, np.int16, np.float32, Fraction, Decimal, np.array])
def test_a_number_of_any_type_works_as_its_value(folder, kind):
    long = np.tile(TONE, 90)  # It is analysed in excerpts.
    for call in (
        lambda number: sampler.stretch(long, number(8000), number(2), "wsola", frame_ms=number(30)),
        lambda number: sampler.shift(TONE, number(8000), number(3), "wavelet"),
        lambda number: sampler.chorus(TONE, number(8000), voices=number(2), detune_cents=number(9)),
        lambda number: sampler.separate(TONE, number(8000), frame_ms=number(40), filter_length=number(5)),
        lambda number: sampler.detect_pitch(TONE, number(8000), min_hz=number(50), median=number(3)),
        lambda number: sampler.render(NOTES, "0.wav.yaml", number(8000), tempo=number(2), gain_db=number(3)),
    ):
        assert np.array_equal(call(kind), call(int))


@pytest.mark.parametrize("value", ["no", 2, [True], np.ones(2)], ids=str)
def test_a_switch_takes_only_true_or_false(value):
    for call in (
        lambda: sampler.render(NOTES, loop=value),
        lambda: sampler.make_bank(".", one_instrument=value),
        lambda: sampler.save_bank(None, "never-written.yaml", force=value),
        lambda: sampler.stretch(TONE, 8000, 2, loop=value),
        lambda: sampler.shift(TONE, 8000, 2, formants=value),
    ):
        with pytest.raises(sampler.SamplerError, match="must be True or False"):
            call()


NUMBER_FLAGS = {
    "render a.mid -o out.wav": "gain lufs tempo start end max-hours phrasing reverb-level",
    "render a.mid -o out.mp3": "bitrate",
    "stretch in.wav -o out.wav": "factor duration",
    "stretch in.wav -o out.wav --factor 2": "frame-ms overlap tolerance-ms",
    "shift in.wav -o out.wav": "semitones",
    "separate in.wav -o out.wav": "frame-ms harmonic-db percussive-db",
    "chorus in.wav -o out.wav": "detune-cents delay-ms",
    "pitch in.wav -o out.f0": "step min-hz max-hz",
}
# Infinity means no end, no highest pitch, and silence.
MEANINGFUL = ("--end=inf", "--max-hz=inf", "--harmonic-db=-inf", "--percussive-db=-inf")


@pytest.mark.parametrize(
    ("command", "flag"),
    [(command, flag) for command in NUMBER_FLAGS for flag in NUMBER_FLAGS[command].split()],
)
def test_a_flag_refuses_nan_and_infinity(folder, cli, command, flag):
    for word in (f"--{flag}={value}" for value in ("nan", "inf", "-inf")):
        outcome = cli(*command.split(), word)
        outputs = [path.unlink() for path in folder.glob("out.*")]
        assert (outcome.status, len(outputs)) == ((0, 1) if word in MEANINGFUL else (2, 0)), word


def test_separate_takes_the_commands_filter_length(studio, cli):
    audio = sine(440, 0.5) / 2 + np.roll(hit(0.5), 9000) / 2
    cli("separate", studio.record("in.wav", audio), "-o", studio.folder, "--filter-length", 5)
    written, rate = soundfile.read(studio.folder / "harmonic.wav", dtype="float32")
    assert np.array_equal(sampler.separate(audio, rate, filter_length=5).harmonic, written)
    assert not np.allclose(sampler.separate(audio, rate).harmonic, written, atol=1e-3)
