"""Parsing the value of an SFZ opcode, as loosely as other players do."""

import re

from sampler.bank.sfz.opcodes import ON_OFF, OPCODES, OpcodeName
from sampler.bank.sfz.region import Opcodes
from sampler.errors import SamplerError, match_choice
from sampler.midi import key_to_hz, parse_note

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOTE = re.compile(r"(?i)[a-g][#♯b♭]?-?[0-9](?![0-9])")
_WORD = re.compile(r"\w+")
_MAX_NUMBER = 2**32  # the largest value that SFZ gives any opcode
_ON_OFF_NUMBERS = {"1": "on", "0": "off"}


def parse_value(base: str, text: str, control: Opcodes) -> tuple[float | str, str]:
    """Return the value of the opcode `base`, and any text after it that is not part of the value.

    `control` holds the opcodes of the `<control>` header, which add a path to a sample and an offset to a
    key. Raises SamplerError if the text does not begin with a value.
    """
    kind, text = OPCODES[base].kind, text.strip('"')
    if kind == "text":
        is_file = base == "sample" and text[:1] != "*"
        return control.get(OpcodeName("default_path"), "") * is_file + text, ""
    if isinstance(kind, tuple):
        word = match[0] if (match := _WORD.match(text)) else text
        choice = _ON_OFF_NUMBERS.get(word, word) if kind == ON_OFF else word
        return match_choice("value", choice, kind), text[len(word) :].strip()
    if (base, text.lower()) == ("pitch_keycenter", "sample"):
        return "sample", ""
    if base == "polyphony" and text.lower().startswith("legato_"):
        return 1, ""
    match = _NOTE.match(text)
    key = parse_note(match[0]) if match and (kind == "note" or base in ("cutoff", "cutoff2")) else None
    if match and key is not None:
        number = key if kind == "note" else key_to_hz(key)
    elif (match := _NUMBER.match(text)) and abs(float(match[0])) <= _MAX_NUMBER:
        number = float(match[0])
    else:
        raise SamplerError(f'"{text[:40]}" is not a {kind}')
    # As in Sforzando, the offsets move the keys that sound, and leave the key switches where they are.
    if kind == "note" and number >= 0 and (base == "sw_previous" or not base.startswith("sw_")):
        number += control.get(OpcodeName("note_offset"), 0) + 12 * control.get(OpcodeName("octave_offset"), 0)
    return number, text[match.end() :].strip()
