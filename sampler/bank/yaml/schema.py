"""The keys of a YAML bank. This one definition validates banks and generates the JSON Schema."""

import re
from collections.abc import Callable

import yaml

from sampler.bank.model import FITS
from sampler.bank.yaml.values import (
    FLAG,
    PATH,
    TEXT,
    ProblemList,
    ValueType,
    either,
    line_of,
    mapping,
    named_mapping,
    number,
    one_or_list,
    or_bare,
    parse_key,
    parse_number,
    parse_span,
    scalar,
    sequence,
    word,
)
from sampler.errors import SamplerError, unknown_message
from sampler.midi import DRUMS, Control, parse_drum, parse_program
from sampler.tsm.settings import METHOD_NAMES, WAVELETS, Chorus, Tsm, as_tsm, setting_specs

FORMAT = 1  # the newest version of the bank format that can be read
_NAME_OR_NUMBER = {"type": ["string", "number"]}
# The limits on times, levels and frequencies in this module are judgements, set well beyond real use.
_SECONDS = number(0, 36_000)


def _parse_format(key: str, text: str) -> int:
    """Return the version of the bank format, and refuse one that is newer than `FORMAT`."""
    if parse_number(key, text, 1, 1e6, whole=True) > FORMAT:
        raise SamplerError(f"format {text} needs a newer sampler; this one reads format {FORMAT}")
    return int(text)


def _parse_midi_number(key: str, text: str) -> float:
    return parse_number(key, text, 0, 127, whole=True)


def _parse_key_or_drum(key: str, text: str) -> float:
    """Return the MIDI key that `text` gives as a number, a note name or the name of a General MIDI drum."""
    if (drum := parse_drum(text)) is not None:
        return drum
    if not re.search(r"[^\W\d_]{3}", text):
        return parse_key(key, text)
    message = unknown_message("drum", text, DRUMS)
    hint = f"; {key} is a number, a note name such as C#4, or a General MIDI drum such as snare"
    raise SamplerError(message + hint * (not message.endswith("?")))


def _parse_programs(key: str, text: str) -> range:
    """Return the MIDI programs that `text` gives as a number, a range or a General MIDI name."""
    if re.fullmatch(r"[-–.:0-9\s]+", text):
        return parse_span(key, text, _parse_midi_number)
    return range(parse_program(text), parse_program(text) + 1)


def _parse_controller(key: str, text: str, alternative: str) -> int:
    """Return the number of a MIDI controller such as `cc11`. `alternative` is what else the key may be."""
    if not (match := re.fullmatch(r"(?i)cc ?([0-9]{1,3})", text)) or not 0 < int(match[1]) < 120:
        raise SamplerError(f'{key} must be {alternative}, or a controller from cc1 to cc119, not "{text}"')
    return int(match[1])


def _parse_dynamics(key: str, text: str) -> int:
    """Return the number of the control that `text` names: `velocity`, or a MIDI controller such as `cc11`."""
    return Control.VELOCITY if text.lower() == "velocity" else _parse_controller(key, text, "velocity")


def _parse_vibrato(key: str, text: str) -> dict[str, float]:
    """Return the `Instrument` field that `text` sets: the share of the vibrato, or its controller."""
    if text[0].isalpha():
        return {"vibrato_control": _parse_controller(key, text, "a number from 0 to 2")}
    return {"vibrato": parse_number(key, text, 0, 2)}


def _range_of(parse: Callable[[str, str], float]) -> ValueType:
    """Return the reader and schema of a range: `1-80`, `[1, 80]` or one value. `parse` reads each end."""
    one = scalar(lambda key, text: parse_span(key, text, parse), _NAME_OR_NUMBER)

    def read_pair(node: yaml.Node, key: str, problems: ProblemList) -> range | None:
        if len(node.value) != 2 or not all(isinstance(end, yaml.ScalarNode) for end in node.value):
            problems.add(line_of(node), f"{key} must be a range, written LOW-HIGH or [LOW, HIGH]")
            return None
        joined = yaml.ScalarNode(node.tag, "-".join(end.value for end in node.value), node.start_mark)
        return one.read(joined, key, problems)  # type: ignore[no-any-return]

    return either(
        one, ValueType(read_pair, {"type": "array", "items": _NAME_OR_NUMBER, "minItems": 2, "maxItems": 2})
    )


def _settings_mapping(table: type[Tsm | Chorus]) -> ValueType:
    """Return the reader and schema of a YAML mapping that has one key for each field of `table`."""
    keys = {}
    for name, spec in setting_specs(table).items():
        if spec.limits:
            kind = number(*spec.limits, whole=spec.kind is int)
        else:
            kind = word(spec.choices) if spec.choices else FLAG
        keys[name] = kind.about(spec.help)
    return mapping(keys)


_KEY = scalar(parse_key, _NAME_OR_NUMBER)
_KEY_OR_DRUM = scalar(_parse_key_or_drum, _NAME_OR_NUMBER)
_PROGRAM = scalar(_parse_programs, _NAME_OR_NUMBER)
_TSM = either(
    scalar(
        lambda _, text: as_tsm(text),
        {"anyOf": [{"enum": list(METHOD_NAMES)}, {"type": "string", "pattern": ":"}]},
    ),
    _settings_mapping(Tsm),
)
_ENVELOPE = {
    "delay_s": number(0, 100).about("The length of the silence before the attack."),
    "attack_s": number(0, 100).about("The time from silence up to full level; 0 if absent."),
    "hold_s": number(0, 100).about("The time at full level."),
    "decay_s": number(0, 1000).about("The time from full level down to sustain_db."),
    "sustain_db": number(-144, 0).about("The level until note-off; 0 if absent."),
    "release_s": number(0, 1000).about("The time from note-off to silence; chosen by the fit if absent."),
}
# The keys that both an instrument and a sample may have.
_SHARED = {
    "gain_db": number(-144, 96).about("The gain. The gains of an instrument and its sample are added."),
    "pan": number(-1, 1).about(
        "The position from -1 (left) to 1 (right). Those of an instrument and its sample are added."
    ),
    "tune_cents": number(-12_000, 12_000).about(
        "How far the pitch is raised. The tunings of an instrument and its sample are added."
    ),
    "envelope": mapping(_ENVELOPE).about(
        "The amplitude envelope. A stage set for a sample overrides that stage of its instrument."
    ),
    "choke": TEXT.about("The name of a choke group. A new note cuts off the sounding notes of its group."),
    "cutoff_hz": number(10, 100_000).about("The cutoff of a low-pass filter."),
    "resonance_db": number(0, 96).about("The height of the low-pass filter's resonant peak."),
}
_SAMPLE = {
    "file": PATH.about("The path of a recording, a folder or a glob, relative to the bank file."),
    "root": scalar(
        lambda key, text: "auto" if text.lower() == "auto" else parse_key(key, text, whole=False),
        _NAME_OR_NUMBER,
    ).about(
        "The recording's pitch: a note name, a key number, or auto. If absent, the one stored in the file."
    ),
    "key": either(_KEY_OR_DRUM, sequence(_KEY_OR_DRUM)).about(
        "The key, or a list of keys, that plays the sample at its recorded pitch: a number, a note name, or "
        "a General MIDI drum such as snare."
    ),
    "keys": _range_of(parse_key).about(
        "The range of keys that play the sample. If absent, the keys nearer to its root than to any other."
    ),
    "velocities": _range_of(_parse_midi_number).about(
        "The range of velocities that play the sample; all if absent."
    ),
    "layer": TEXT.about(
        "The name of a layer. Samples in different layers sound together. Within one layer, samples that "
        "share a key and a velocity play in turn (round robin)."
    ),
    "trigger": word(("attack", "release")).about(
        "Whether the sample sounds at note-on (attack) or at note-off (release); attack if absent."
    ),
    "switch": _KEY.about("The key switch that selects this sample's articulation."),
    "key_cents": number(0, 1200).about("The change in pitch from one key to the next; 100 if absent."),
    "start_s": _SECONDS.about(
        "Where playing starts. All of a sample's times count from the start of its file."
    ),
    "end_s": _SECONDS.about("Where playing ends."),
    "isolate": FLAG.about("Whether to remove the notes that were already ringing at start_s."),
    "ring_out_s": number(0, 60).about(
        "How long a decaying note that was cut off is continued past its end, by TSM; 0 if absent. "
        "With `fit: auto` it makes the note decay."
    ),
    "attack_end_s": _SECONDS.about(
        "Where the attack ends and the sustained body begins, for `fit: sustain`; detected if absent."
    ),
    "release_start_s": _SECONDS.about(
        "Where the sustained body ends and the release begins, for `fit: sustain`; detected if absent."
    ),
    "loop": FLAG.about(
        "Whether to use the loop stored in the file. If absent, it is used only with `tsm: none`."
    ),
    "loop_start_s": _SECONDS.about("The start of a loop."),
    "loop_end_s": _SECONDS.about("The end of the loop, exclusive."),
    **_SHARED,
}
_INSTRUMENT = {
    "samples": one_or_list(or_bare(mapping(_SAMPLE, "file"), "file")).about(
        "The recordings: a folder, a glob, or a list of those, of file names and of samples with their keys."
    ),
    "soundfont": PATH.about(
        "In place of samples: an SF2, SF3 or DLS file, a name from `bank list`, "
        "or `default` for the built-in font."
    ),
    "sfz": PATH.about("In place of samples: an SFZ file."),
    "program": either(_PROGRAM, sequence(_PROGRAM)).about(
        "The MIDI programs that the instrument plays: a General MIDI name, a number from 0, a range or a "
        "list. If absent, every program that the file gives to no other instrument."
    ),
    "variation": number(0, 16_383, whole=True).about(
        "The one variation of the program, by MIDI bank select, that the instrument plays."
    ),
    "drums": FLAG.about(
        "Whether the instrument plays drum channels. If so, `program` is the number of the kit."
    ),
    "transpose": number(-127, 127, whole=True).about(
        "The semitones by which the instrument's notes are moved before they choose their samples."
    ),
    "tsm": _TSM.about(
        "The method of time-scale modification (TSM), or a mapping of its settings; auto if absent, and ola "
        "for drums."
    ),
    "fit": word(FITS).about(
        "How a recording is fitted to a note's length; auto if absent, and oneshot for drums."
    ),
    "shift": word(("resample", *WAVELETS)).about("How the pitch is changed; resample if absent."),
    "formants": number(0, 1).about(
        "How far the formants are kept: at 0 they move with the pitch, and at 1 they stay; 0 if absent."
    ),
    "legato": FLAG.about(
        "Whether a note that follows on from another is slurred. If absent, only with `phrasing`."
    ),
    "phrasing": number(0, 1).about(
        "How much each note is shaped from its neighbours, from 0, as written, to 1, as a player would; 0 if "
        "absent."
    ),
    "vibrato": scalar(
        _parse_vibrato,
        {
            "anyOf": [
                {"type": "number", "minimum": 0, "maximum": 2},
                {"type": "string", "pattern": "^[cC][cC] ?[0-9]+$"},
            ]
        },
    ).about(
        "The share of the recorded vibrato that is kept, from 0 to 2, or a controller such as cc1; 1 if "
        "absent."
    ),
    "dynamics": scalar(_parse_dynamics, {"type": "string", "pattern": "^(velocity|[cC][cC] ?[0-9]+)$"}).about(
        "What moves the timbre smoothly between the velocity layers: velocity, or a controller such as cc1 "
        "or cc11."
    ),
    "vary": number(0, 1).about(
        "How much repeated notes differ in pitch, level and brightness, from 0 to 1; 0 if absent."
    ),
    "controls": named_mapping(number(0, 127)).about(
        "The initial values of MIDI controllers, each named by its number or by its label in an SFZ file."
    ),
    "chorus": either(FLAG, _settings_mapping(Chorus)).about(
        "Plays each note several times, detuned and delayed."
    ),
    **_SHARED,
}
BANK = mapping(
    {
        "format": scalar(_parse_format, {"const": FORMAT}).about("The version of this format; 1 if absent."),
        "instruments": named_mapping(mapping(_INSTRUMENT)).about("The instruments, by name."),
        "include": one_or_list(PATH).about(
            "Other bank files or fonts, which are stacked under this file's instruments. A later one wins."
        ),
        "font": PATH.about("A font that plays General MIDI in place of the built-in one."),
        "review": sequence(TEXT, may_be_empty=True).about(
            "What `bank new` was unsure of. `bank check` and `bank page` show each line until it is deleted."
        ),
    },
    "instruments",
    "include",
    "font",
)


def json_schema() -> dict[str, object]:
    """Return the JSON Schema of a YAML bank, which editors use to check and complete one."""
    return {"$schema": "http://json-schema.org/draft-07/schema#", "title": "sampler bank", **BANK.schema}
