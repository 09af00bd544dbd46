"""The public names, signatures and flags. Programs rely on them, so add freely, but change or remove none."""

import inspect
import re
from dataclasses import fields

import pytest

import sampler
from sampler.cli import main
from sampler.engine.options import Options
from sampler.tsm.settings import Tsm

OPTIONS = (
    "mute=(), solo=(), transpose=0, tempo=1.0, start_s=0.0, end_s=None, assign={}, controls={}, dry=False, "
    "gain_db=None, lufs=None, mono=False, exact_length=False, trim=False, loop=False, "
    "max_hours=6.0, jobs=None, phrasing=None, levels={}, pans={}, reverb=None, reverb_db=None, mpe=False"
)
SETTINGS = (
    "frame_ms=None, window='hann', overlap=None, tolerance_ms=None, transients=None, voice=None, "
    "iterations=None, filter='median', mask='soft', filter_length=17"
)
SIGNATURES = {
    "TimeMap": "(input_s, output_s)",
    "check_bank": "(bank, *, progress=None)",
    "chorus": "(audio, rate, *, voices=3, detune_cents=12.0, delay_ms=25.0)",
    "compare": ("(song=None, bank=None, folder=None, *, instruments=(), tsm=(), write=None, progress=None)"),
    "detect_pitch": "(audio, rate, step_s=0.01, min_hz=25, max_hz=4500, *, method='tracked', median=None)",
    "export_bank": "(bank, output, *, instrument=None, step=None, force=False, progress=None)",
    "get_font": "(name, sha256=None, *, progress=None)",
    "plot": "(parts)",
    "load_bank": "(*paths, font=None)",
    "load_song": "(source)",
    "make_bank": "(paths, *, as_=None, notes=None, one_instrument=False, progress=None)",
    "render": "(song, bank=None, rate=44100, tsm=None, *, progress=None, warn=..., OPTIONS)",
    "render_batch": (
        "(songs, folder, bank=None, rate=44100, tsm=None, *, format='wav', bits=16, stems=None, labels=None, "
        "plot=None, bitrate=None, tags=None, scheduler=None, progress=None, warn=..., OPTIONS)"
    ),
    "render_file": (
        "(song, path, bank=None, rate=44100, tsm=None, *, bits=16, stems=None, report=None, labels=None, "
        "plot=None, bitrate=None, tags=None, progress=None, warn=..., OPTIONS)"
    ),
    "render_parts": "(song, bank=None, rate=44100, tsm=None, *, progress=None, warn=..., OPTIONS)",
    "root_key": "(audio, rate)",
    "save_bank": "(bank, path, *, force=False)",
    "save_song": "(song, path, *, warn=...)",
    "separate": "(audio, rate, *, frame_ms=70.0, filter='median', mask='soft', filter_length=17)",
    "shift": "(audio, rate, semitones, method='auto', *, formants=False, SETTINGS)",
    "stretch": "(audio, rate, factor, tsm='auto', *, loop=False, SETTINGS)",
}
KEYWORDS = {
    Options: (
        "rate tsm assign dry gain_db lufs exact_length mute solo transpose tempo start_s end_s max_hours jobs"
    ),
    Tsm: "method frame_ms window overlap tolerance_ms transients voice iterations filter mask filter_length",
}
FLAGS = {
    "render": (
        "-o --output --bank --tsm --assign --dry --mute --solo --transpose --tempo --start "
        "--end --max-hours --rate --bits --gain --lufs --exact-length --stems --report "
        "--format --jobs --scheduler --control --trim --loop --mono --labels --phrasing "
        "--level --pan --reverb --reverb-level --bitrate --tag --plot --mpe"
    ),
    "compare": "--bank -o --output --instrument --tsm --write --details",
    "bank new": "-o --output --force --as --notes --one-instrument",
    "bank show": "--instrument",
    "bank check": "",
    "bank extract": "--program --variation --drums -o --output --force",
    "bank list": "",
    "bank get": "--sha256 --default",
    "bank default": "--reset",
    "bank schema": "",
    "bank export": "-o --output --instrument --step --force",
    "bank page": "-o --output --instrument",
    "play": "--bank --tsm --assign --dry --mute --solo --transpose --tempo --start --end --gain --loop",
    "info": "",
    "stretch": (
        "-o --output --bits --factor --duration --map --tsm --frame-ms --window --overlap "
        "--tolerance-ms --transients --no-transients --loop --voice --no-voice --iterations "
        "--filter --mask --filter-length"
    ),
    "shift": (
        "-o --output --bits --semitones --method --frame-ms --window --overlap --tolerance-ms"
        " --transients --no-transients --formants --curve"
    ),
    "separate": "-o --output --bits --filter --mask --frame-ms --harmonic-db --percussive-db",
    "chorus": "-o --output --bits --voices --detune-cents --delay-ms",
    "pitch": "-o --output --method --step --min-hz --max-hz --median --plot --over --reference",
}


def test_the_public_names():
    assert set(sampler.__all__) == {"Bank", "Song", "OutputError", "SamplerError", *SIGNATURES}
    assert issubclass(sampler.SamplerError, Exception)


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    parameters = [
        p.replace(annotation=p.empty, default=... if inspect.ismethod(p.default) else p.default)
        for p in inspect.signature(getattr(sampler, name)).parameters.values()
    ]
    shown = str(inspect.Signature(parameters)).replace("Ellipsis", "...")
    assert shown == SIGNATURES[name].replace("OPTIONS", OPTIONS).replace("SETTINGS", SETTINGS)


@pytest.mark.parametrize("kind", KEYWORDS)
def test_keywords(kind):
    assert {field.name for field in fields(kind)} >= set(KEYWORDS[kind].split())


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    assert set(re.findall(r"-[-\w]+", capsys.readouterr().out)) >= set(FLAGS[command].split())
