"""The SFZ opcodes that are supported. docs/formats.md lists them from this table."""

import re
from functools import lru_cache
from typing import NamedTuple

from sampler.bank.model import Loop
from sampler.bank.params import STAGES
from sampler.dsp import Filter

# An SFZ decay or release falls by a factor of e**9, or 78 dB, in its time.
_TO_SILENCE = 96 / 78.2
TRIGGERS = ("attack", "first", "legato", "release", "release_key")
LOOP_MODES: dict[str, Loop] = {
    "no_loop": "none",
    "one_shot": "none",
    "loop_continuous": "continuous",
    "loop_sustain": "sustain",
}
FILTERS = {
    "lpf_2p": Filter.LOW_PASS,
    "hpf_2p": Filter.HIGH_PASS,
    "bpf_2p": Filter.BAND_PASS,
    "brf_2p": Filter.NOTCH,
    "lpf_1p": Filter.GENTLE_LOW_PASS,
    "hpf_1p": Filter.GENTLE_HIGH_PASS,
}


class Opcode(NamedTuple):
    """How a value is written; and the parameter that it sets, times `scale`, if it is as simple as that."""

    kind: str | tuple[str, ...] = "number"  # or "note", "text", or the words allowed
    param: str = ""
    scale: float = 1.0


def _envelope(name: str, param: str, fall: float) -> dict[str, Opcode]:
    scales = {"sustain": 0.01, "decay_s": fall, "release_s": fall}
    return {
        f"{name}_{s.removesuffix('_s')}": Opcode("number", f"{param}_{s}", scales.get(s, 1)) for s in STAGES
    }


def _lfo(name: str, number: int, **depths: str) -> dict[str, Opcode]:
    parts = {"delay": "delay_s", "fade": "fade_s", "freq": "hz", **depths}
    return {f"{name}_{part}": Opcode("number", f"lfo{number}_{param}") for part, param in parts.items()}


_TARGETS = {"pitch": "pitch_cents", "volume": "gain_db", "cutoff": "cutoff_cents"}
OPCODES: dict[str, Opcode] = {
    # N stands for a number. Each opcode that has a parameter also takes _onccN and _curveccN.
    **dict.fromkeys(("sample", "default_path"), Opcode("text")),
    **dict.fromkeys(("note_offset", "octave_offset", "set_ccN", "set_hdccN", "curve_index", "vN"), Opcode()),
    **dict.fromkeys(
        ("key", "lokey", "hikey", "pitch_keycenter", "amp_keycenter", "fil_keycenter"), Opcode("note")
    ),
    **dict.fromkeys(
        ("sw_lokey", "sw_hikey", "sw_last", "sw_lolast", "sw_hilast", "sw_default"), Opcode("note")
    ),
    **dict.fromkeys(
        ("lovel", "hivel", "loccN", "hiccN", "on_loccN", "on_hiccN", "lorand", "hirand"), Opcode()
    ),
    **dict.fromkeys(
        ("seq_length", "seq_position", "group", "off_by", "rt_decay", "bend_up", "bend_down"), Opcode()
    ),
    **{f"xf{way}_{end}key": Opcode("note") for way in ("in", "out") for end in ("lo", "hi")},
    **{
        f"xf{way}_{end}{of}": Opcode()
        for way in ("in", "out")
        for end in ("lo", "hi")
        for of in ("vel", "ccN")
    },
    **{f"xf_{of}curve": Opcode(("power", "gain")) for of in ("key", "vel", "cc")},
    **dict.fromkeys(
        ("amp_veltrack", "amp_veltrack_onccN", "amp_veltrack_curveccN", "amp_velcurve_N"), Opcode()
    ),
    **dict.fromkeys(("amp_keytrack", "fil_keytrack", "end", "loop_start", "loop_end"), Opcode()),
    "trigger": Opcode(TRIGGERS),
    "loop_mode": Opcode(tuple(LOOP_MODES)),
    "fil_type": Opcode(tuple(FILTERS)),
    "off_mode": Opcode(("fast", "normal", "time")),
    "sustain_sw": Opcode(("on", "off")),
    "off_time": Opcode("number", "choke_s", _TO_SILENCE),
    "offset": Opcode("number", "start"),
    "delay": Opcode("number", "delay_s"),
    **{f"{level}volume": Opcode("number", "gain_db") for level in ("", "group_", "master_", "global_")},
    **{
        f"{level}amplitude": Opcode("number", "amplitude", 0.01)
        for level in ("", "group_", "master_", "global_")
    },
    "pan": Opcode("number", "pan", 0.01),
    "tune": Opcode("number", "tune_cents"),
    "transpose": Opcode("number", "tune_cents", 100),
    "pitch_keytrack": Opcode("number", "key_cents"),
    "cutoff": Opcode("number", "cutoff_cents"),
    "resonance": Opcode("number", "resonance_db"),
    **_envelope("ampeg", "amp", _TO_SILENCE),
    **_envelope("pitcheg", "env1", 1),
    **_envelope("fileg", "env2", 1),
    "pitcheg_depth": Opcode("number", "env1_pitch_cents"),
    "fileg_depth": Opcode("number", "env2_cutoff_cents"),
    **_lfo("pitchlfo", 1, depth="pitch_cents"),
    **_lfo("amplfo", 2, depth="gain_db"),
    **_lfo("fillfo", 3, depth="cutoff_cents"),
    **{name: opcode for n in (1, 2, 3) for name, opcode in _lfo(f"lfo{n}", n, **_TARGETS).items()},
}

# Other spellings, and opcodes that are a controller's effect under another name: 129 is channel
# pressure, 131 the velocity and 135 a random number, as in the ARIA player.
ALIASES = (
    (r"^loop(mode|start|end)$", r"loop_\1"),
    (r"^(fil|off|bend)(type|by|up|down)$", r"\1_\2"),
    (r"^lfo0+", "lfo"),
    (r"^pitch(?=$|_(on|curve)?cc)", "tune"),
    (r"^gain(?=_(on)?cc)", "volume"),
    (r"^(\w+eg_)vel2(\w+)$", r"\1\2_oncc131"),
    (r"^pitch_(?=veltrack|random)", "tune_"),
    (r"^fil_(?=veltrack|random)", "cutoff_"),
    (r"^amp_random$", "volume_random"),
    (r"^(tune|cutoff)_veltrack$", r"\1_oncc131"),
    (r"_random$", "_oncc135"),
    (r"_?chanaft$", "_oncc129"),
    (r"(?<!lo|hi|on|ve|t_|hd)_?cc(?=\d+$)", "_oncc"),
)
_COSMETIC = re.compile(r"label_\w+|\w+_label|hint_\w+|image\w*")


class Name(NamedTuple):
    """An opcode's name, taken apart."""

    base: str  # a key of OPCODES
    number: int | None = None  # what N stood for
    suffix: str = ""  # "oncc" or "curvecc"


@lru_cache(maxsize=4096)
def resolve(name: str) -> Name | None:
    """None for an opcode that is not supported; an empty base for one that has no effect on the sound."""
    if _COSMETIC.fullmatch(name):
        return Name("")
    if not name.startswith("set_"):
        for pattern, replacement in ALIASES:
            name = re.sub(pattern, replacement, name)
    if name in OPCODES:
        return Name(name)
    if match := re.fullmatch(r"(\w*?)([0-9]{1,3})", name):
        if f"{match[1]}N" in OPCODES:
            return Name(f"{match[1]}N", int(match[2]))
        base, _, suffix = match[1].rpartition("_")
        if suffix in ("oncc", "curvecc") and base in OPCODES and OPCODES[base].param:
            return Name(base, int(match[2]), suffix)
    return None
