"""The keys of a YAML bank. This one definition validates banks and generates the JSON Schema."""

import re
from collections.abc import Callable

import yaml

from sampler.bank.model import FITS
from sampler.bank.yaml.values import (
    FLAG,
    TEXT,
    Kind,
    Problems,
    either,
    line_of,
    mapping,
    named,
    number,
    parse_key,
    parse_number,
    parse_span,
    scalar,
    sequence,
    word,
)
from sampler.dsp.windows import WINDOWS
from sampler.errors import SamplerError
from sampler.midi import Control, parse_program
from sampler.tsm.settings import CHORUS_RANGES, FILTERS, MASKS, METHOD_NAMES, RANGES, WAVELETS, as_tsm

FORMAT = 1
_NAME_OR_NUMBER = {"type": ["string", "number"]}
_SECONDS = number(0, 36_000)


def _format(key: str, text: str) -> int:
    if parse_number(key, text, 1, 1e6, whole=True) > FORMAT:
        raise SamplerError(f"format {text} needs a newer sampler; this one reads format {FORMAT}")
    return int(text)


def _midi_number(key: str, text: str) -> float:
    return parse_number(key, text, 0, 127, whole=True)


def _programs(key: str, text: str) -> range:
    if re.fullmatch(r"[-–.:0-9\s]+", text):
        return parse_span(key, text, _midi_number)
    return range(parse_program(text), parse_program(text) + 1)


def _dynamics(key: str, text: str) -> int:
    if text.lower() == "velocity":
        return Control.VELOCITY
    if not (match := re.fullmatch(r"(?i)cc ?([0-9]{1,3})", text)) or not 0 < int(match[1]) < 120:
        raise SamplerError(f'{key} must be velocity, or a controller from cc1 to cc119, not "{text}"')
    return int(match[1])


def _span(parse: Callable[[str, str], float]) -> Kind:
    """`1-80`, `[1, 80]` or one value."""
    one = scalar(lambda key, text: parse_span(key, text, parse), _NAME_OR_NUMBER)

    def read_pair(node: yaml.Node, key: str, problems: Problems) -> range | None:
        if len(node.value) != 2 or not all(isinstance(end, yaml.ScalarNode) for end in node.value):
            problems.add(line_of(node), f"{key} must be a range, written LOW-HIGH or [LOW, HIGH]")
            return None
        joined = yaml.ScalarNode(node.tag, "-".join(end.value for end in node.value), node.start_mark)
        return one.read(joined, key, problems)  # type: ignore[no-any-return]

    return either(
        one, Kind(read_pair, {"type": "array", "items": _NAME_OR_NUMBER, "minItems": 2, "maxItems": 2})
    )


_KEY = scalar(parse_key, _NAME_OR_NUMBER)
_PROGRAM = scalar(_programs, _NAME_OR_NUMBER)
_TSM = either(
    scalar(
        lambda _, text: as_tsm(text),
        {"anyOf": [{"enum": list(METHOD_NAMES)}, {"type": "string", "pattern": ":"}]},
    ),
    mapping(
        {
            "method": word(METHOD_NAMES).about("The TSM method."),
            "frame_ms": number(*RANGES["frame_ms"]).about(
                "The frame's length; chosen from the recording if absent."
            ),
            "window": word(WINDOWS).about("The frame's window; hann if absent."),
            "overlap": number(*RANGES["overlap"]).about(
                "0.5 for ola and wsola, 0.75 for the others if absent."
            ),
            "tolerance_ms": number(*RANGES["tolerance_ms"]).about(
                "How far wsola may move a frame; a quarter of one."
            ),
            "transients": FLAG.about("Whether onsets pass through unstretched; true except for pv-plain."),
            "voice": FLAG.about("Whether pv keeps the waveform of a gliding voice; false if absent."),
            "iterations": number(*RANGES["iterations"], whole=True).about(
                "Passes that restore the spectrum after pv; 0 if absent."
            ),
            "filter": word(FILTERS).about("What smooths the spectrogram for hpss; median if absent."),
            "mask": word(MASKS).about("How hpss shares a bin out; soft if absent."),
            "filter_length": number(*RANGES["filter_length"], whole=True).about(
                "The odd number of frames and bins that the filter spans; 17 if absent."
            ),
        }
    ),
)
_CHORUS = {
    "voices": number(*CHORUS_RANGES["voices"], whole=True).about("How many players; 3 if absent."),
    "detune_cents": number(*CHORUS_RANGES["detune_cents"]).about(
        "The furthest that one is off; 12 if absent."
    ),
    "delay_ms": number(*CHORUS_RANGES["delay_ms"]).about("The latest that one comes in; 25 if absent."),
}
_ENVELOPE = {
    "delay_s": number(0, 100).about("Silence before the attack."),
    "attack_s": number(0, 100).about("The fade in; 0 if absent."),
    "hold_s": number(0, 100).about("The time at full level."),
    "decay_s": number(0, 1000).about("The time from full level down to sustain_db."),
    "sustain_db": number(-144, 0).about("The level until note-off; 0 if absent."),
    "release_s": number(0, 1000).about("The time from note-off to silence; chosen by the fit if absent."),
}
_SHARED = {
    "gain_db": number(-144, 96).about("The gain. An instrument's adds to its samples'."),
    "pan": number(-1, 1).about("From -1, left, to 1, right. An instrument's adds to its samples'."),
    "tune_cents": number(-12_000, 12_000).about("Raises the pitch. An instrument's adds to its samples'."),
    "envelope": mapping(_ENVELOPE).about("The amplitude envelope. A sample's stages beat its instrument's."),
    "choke": TEXT.about("A group's name. A new note cuts off the notes of its group."),
    "cutoff_hz": number(10, 100_000).about("The cutoff of a low-pass filter."),
    "resonance_db": number(0, 96).about("The height of that filter's peak."),
}
_SAMPLE = {
    "file": TEXT.about("The recording, relative to the bank."),
    "root": scalar(
        lambda key, text: "auto" if text.lower() == "auto" else parse_key(key, text, whole=False),
        _NAME_OR_NUMBER,
    ).about(
        "The recording's pitch: a note name, a key number, or auto. If absent, the one stored in the file."
    ),
    "key": either(_KEY, sequence(_KEY)).about(
        "The key, or a list of keys, that plays it at its recorded pitch."
    ),
    "keys": _span(parse_key).about(
        "The keys that play it; if absent, those to which its root is the nearest."
    ),
    "velocities": _span(_midi_number).about("The velocities that play it; all if absent."),
    "layer": TEXT.about("Samples of different layers sound together, where those of one layer take turns."),
    "trigger": word(("attack", "release")).about(
        "Whether it sounds at note-on or at note-off; attack if absent."
    ),
    "switch": _KEY.about("The key that chooses its articulation."),
    "key_cents": number(0, 1200).about("The step from one key to the next; 100 if absent."),
    "start_s": _SECONDS.about("Where playing starts. Like the times below, it counts from the file's start."),
    "end_s": _SECONDS.about("Where playing ends."),
    "attack_end_s": _SECONDS.about("For fit sustain: where the body begins; found in the audio if absent."),
    "release_start_s": _SECONDS.about("For fit sustain: where the body ends; found in the audio if absent."),
    "loop": FLAG.about("Whether to use the loop stored in the file; true under tsm none."),
    "loop_start_s": _SECONDS.about("The start of a loop."),
    "loop_end_s": _SECONDS.about("The end of that loop, exclusive."),
    **_SHARED,
}
_INSTRUMENT = {
    "samples": sequence(mapping(_SAMPLE, "file")).about("The recordings."),
    "soundfont": TEXT.about(
        "In place of samples: an SF2 or SF3 file, or `default` for the General MIDI font."
    ),
    "sfz": TEXT.about("In place of samples: an SFZ file."),
    "program": either(_PROGRAM, sequence(_PROGRAM)).about(
        "What it plays: a General MIDI name, a number from 0, a range or a list. If absent, all the rest."
    ),
    "variation": number(0, 16_383, whole=True).about("The one bank-select variation that it plays."),
    "drums": FLAG.about("Whether it plays drum channels; then program is the kit's number."),
    "tsm": _TSM.about("The TSM method, or a mapping of its settings; auto if absent, and ola for drums."),
    "fit": word(FITS).about(
        "How a recording is fitted to a note's length; auto if absent, and oneshot for drums."
    ),
    "shift": word(("resample", *WAVELETS)).about("How the pitch is changed; resample if absent."),
    "formants": number(0, 1).about("From 0, the timbre moves with the pitch, to 1, it stays; 0 if absent."),
    "legato": FLAG.about("Whether a note that follows on from another is slurred; false if absent."),
    "dynamics": scalar(_dynamics, {"type": "string", "pattern": "^(velocity|[cC][cC] ?[0-9]+)$"}).about(
        "What moves smoothly between the layers: velocity, or a controller such as cc1 or cc11."
    ),
    "vary": number(0, 1).about("From 0 to 1, how much repeated notes differ; 0 if absent."),
    "controls": named(number(0, 127)).about(
        "Controller values to start from, by number or by an SFZ file's label."
    ),
    "chorus": either(FLAG, mapping(_CHORUS)).about("Plays each note several times, detuned and delayed."),
    **_SHARED,
}
BANK = mapping(
    {
        "format": scalar(_format, {"const": FORMAT}).about("The version of this format; 1 if absent."),
        "instruments": named(mapping(_INSTRUMENT)).about("The instruments, by name."),
    },
    "instruments",
)


def json_schema() -> dict[str, object]:
    return {"$schema": "http://json-schema.org/draft-07/schema#", "title": "sampler bank", **BANK.schema}
