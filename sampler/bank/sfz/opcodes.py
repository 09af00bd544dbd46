"""The table of supported SFZ opcodes, and the parsing of their names. docs/formats.md lists them all."""

import re
from functools import lru_cache
from typing import NamedTuple, get_args

from sampler.bank.model import LoopMode
from sampler.bank.params import STAGES
from sampler.bank.samples import LoopType
from sampler.dsp import Filter

TRIGGERS = ("attack", "first", "legato", "release", "release_key")
ON_OFF = ("on", "off")
LOOP_MODES: dict[str, LoopMode] = {
    "no_loop": "none",
    "one_shot": "none",
    "loop_continuous": "continuous",
    "loop_sustain": "sustain",
}
_TWO_POLES = {"lpf": Filter.LOW_PASS, "hpf": Filter.HIGH_PASS, "bpf": Filter.BAND_PASS, "brf": Filter.NOTCH}
EQ_TYPES = {"peak": Filter.PEAK, "lshelf": Filter.LOW_SHELF, "hshelf": Filter.HIGH_SHELF}
# For each `fil_type`: the filter, and how many copies of it run in series.
FILTERS = {
    **{f"{name}_{2 * n}p": (kind, n) for name, kind in _TWO_POLES.items() for n in (1, 2, 3)},
    **{f"{name}_2p_sv": (kind, 1) for name, kind in _TWO_POLES.items()},
    **{f"{name}_1p": (Filter[f"ONE_POLE_{kind.name}"], 1) for name, kind in _TWO_POLES.items()},
    **{name: (kind, 1) for name, kind in zip(("peq", "lsh", "hsh"), EQ_TYPES.values(), strict=True)},
    "pkf_2p": (Filter.PEAK, 1),
    "apf_1p": (Filter.ALL_PASS, 1),
    "pink": (Filter.PINK, 1),
}


class Opcode(NamedTuple):
    """The type of an opcode's value and, for a simple opcode, the voice parameter that it sets.

    The parameter is set to the value times `scale`. Its name has a {} for each N in the opcode's name.
    """

    kind: str | tuple[str, ...] = "number"  # or "note", "text", or the words allowed
    param: str = ""
    scale: float = 1.0


def _plain_opcodes(names: str, kind: str | tuple[str, ...] = "number") -> dict[str, Opcode]:
    """Return table entries for the space-separated SFZ opcodes `names`, which set no parameter directly."""
    return dict.fromkeys(names.split(), Opcode(kind))


def _param_opcodes(prefix: str, param_prefix: str, **params: str) -> dict[str, Opcode]:
    """Return opcode table entries for numeric SFZ opcodes that each set one voice parameter.

    Each keyword is an opcode, and its value is the parameter. `prefix` goes before each opcode's name, and
    `param_prefix` before each parameter's.
    """
    return {prefix + name: Opcode("number", param_prefix + param) for name, param in params.items()}


def _envelope_opcodes(name: str, param: str) -> dict[str, Opcode]:
    """Return table entries for the six stages of the SFZ envelope `name`, whose sustain is in percent."""
    return {
        f"{name}_{stage.removesuffix('_s')}": Opcode(
            "number", f"{param}_{stage}", 0.01 if stage == "sustain" else 1
        )
        for stage in STAGES
    }


_LFO_PARAMS = {"delay": "delay_s", "fade": "fade_s", "freq": "hz"}
_SCOPE_PREFIXES = ("", "group_", "master_", "global_")
# The parameters that an LFO, a flexible envelope or a variable can modulate.
TARGETS = {
    **_param_opcodes(
        "", "", pitch="tune_cents", volume="gain_db", cutoff="cutoff_cents", resonance="resonance_db"
    ),
    **{name: Opcode("number", name, 0.01) for name in ("amplitude", "pan", "width")},
    **_param_opcodes("", "band1_", cutoff2="cents", resonance2="resonance_db"),
    **_param_opcodes("eqN", "eq{}_", freq="hz", bw="octaves", gain="gain_db"),
    "freq_lfoN": Opcode("number", "lfo{}_hz"),
}
OPCODES: dict[str, Opcode] = {
    # N stands for a number. Each opcode that has a parameter also takes _onccN and _curveccN.
    **_plain_opcodes("sample default_path label_ccN", "text"),
    **_plain_opcodes("note_offset octave_offset set_ccN set_hdccN curve_index vN end loop_start loop_end"),
    **_plain_opcodes(
        "key lokey hikey pitch_keycenter amp_keycenter fil_keycenter fil2_keycenter pan_keycenter", "note"
    ),
    **_plain_opcodes(
        "sw_lokey sw_hikey sw_last sw_lolast sw_hilast sw_default sw_previous sw_down sw_up", "note"
    ),
    **{
        f"{end}{what}": Opcode()
        for end in ("lo", "hi")
        for what in ("vel", "ccN", "hdccN", "rand", "prog", "chan", "bend", "chanaft", "polyaft")
    },
    **_plain_opcodes("count loop_count loop_crossfade lotimer hitimer"),
    **_plain_opcodes("on_loccN on_hiccN seq_length seq_position rt_decay bend_up bend_down"),
    **_plain_opcodes("group off_by polyphony note_polyphony sustain_cc sustain_lo sostenuto_cc sostenuto_lo"),
    **_plain_opcodes("sustain_sw sostenuto_sw note_selfmask rt_dead oscillator", ON_OFF),
    **_plain_opcodes("xfin_lokey xfin_hikey xfout_lokey xfout_hikey", "note"),
    **_plain_opcodes(
        "xfin_lovel xfin_hivel xfout_lovel xfout_hivel xfin_loccN xfin_hiccN xfout_loccN xfout_hiccN"
    ),
    **_plain_opcodes("xf_keycurve xf_velcurve xf_cccurve", ("power", "gain")),
    **_plain_opcodes("amp_veltrack amp_veltrack_onccN amp_veltrack_curveccN amp_velcurve_N"),
    **_plain_opcodes("amp_keytrack fil_keytrack fil2_keytrack pan_keytrack"),
    **_plain_opcodes("ampeg_dynamic egN_sustain egN_points varN_onccN varN_curveccN"),
    **_plain_opcodes("fil_type fil2_type", tuple(FILTERS)),
    "eqN_type": Opcode(tuple(EQ_TYPES)),
    "varN_mod": Opcode(("add", "mult")),
    "trigger": Opcode(TRIGGERS),
    "loop_mode": Opcode(tuple(LOOP_MODES)),
    "loop_type": Opcode(get_args(LoopType)),
    "direction": Opcode(("forward", "reverse")),
    "off_mode": Opcode(("fast", "normal", "time")),
    "phase": Opcode(("normal", "invert")),
    **_param_opcodes("", "", off_time="choke_s", off_shape="choke_shape", offset="start", delay="delay_s"),
    **{f"{level}volume": TARGETS["volume"] for level in _SCOPE_PREFIXES},
    **{f"{level}amplitude": TARGETS["amplitude"] for level in _SCOPE_PREFIXES},
    **{f"{level}tune": TARGETS["pitch"] for level in _SCOPE_PREFIXES},
    **{name: TARGETS[name] for name in ("pan", "width", "cutoff", "resonance", "cutoff2", "resonance2")},
    "position": Opcode("number", "position", 0.01),
    "transpose": Opcode("number", "tune_cents", 100),
    **_param_opcodes(
        "", "", pitch_keytrack="key_cents", fil_gain="filter_gain_db", fil2_gain="band1_gain_db"
    ),
    **_param_opcodes("eqN_", "eq{}_", freq="hz", bw="octaves", gain="gain_db"),
    **_envelope_opcodes("ampeg", "amp"),
    **{
        f"ampeg_{stage}_shape": Opcode("number", f"{stage}_shape") for stage in ("attack", "decay", "release")
    },
    **_envelope_opcodes("pitcheg", "env1"),
    **_envelope_opcodes("fileg", "env2"),
    **_param_opcodes("", "", pitcheg_depth="env1_pitch_cents", fileg_depth="env2_cutoff_cents"),
    **_param_opcodes("pitchlfo_", "lfo1_", **_LFO_PARAMS, depth="pitch_cents"),
    **_param_opcodes("amplfo_", "lfo2_", **_LFO_PARAMS, depth="gain_db"),
    **_param_opcodes("fillfo_", "lfo3_", **_LFO_PARAMS, depth="cutoff_cents"),
    **_param_opcodes("lfoN_", "lfo{}_", **_LFO_PARAMS, wave="wave", phase="phase"),
    **_param_opcodes("egN_", "flex{}_point{}_", timeN="time_s", levelN="level", shapeN="shape"),
    **{f"{source}N_{name}": target for source in ("lfo", "eg", "var") for name, target in TARGETS.items()},
    "egN_ampeg": TARGETS["amplitude"],
}

ZONE_RANDOM_CC = 999  # a made-up controller number, through which the `_random` opcodes act
# These substitutions, made in order, turn other spellings into the names in `OPCODES`. Some opcodes are a
# controller's effect under another name. As in the ARIA player, controller 129 is channel pressure, 130 is
# key pressure and 131 is the velocity.
_ALIASES = (
    (r"^loop(mode|start|end|type|count|crossfade)$", r"loop_\1"),
    (r"^(fil|off|bend|rt)(type|by|mode|up|down|decay)$", r"\1_\2"),
    (r"^prefix_sfz_path$", "default_path"),
    (r"^polyphony_group$", "group"),
    (r"^start_(?=(lo|hi)cc)", "on_"),
    (r"^(fil|cutoff|resonance)1", r"\1"),
    (r"^pitch(?=$|_(on|curve)?cc)", "tune"),
    (r"^gain(?=_(on)?cc)", "volume"),
    (r"^(\w+eg_|eq\d+_)vel2(\w+)$", r"\1\2_oncc131"),
    (r"^pitch_(?=veltrack|random)", "tune_"),
    (r"^fil(2?)_(?=veltrack|random)", r"cutoff\1_"),
    (r"^amp_random$", "volume_random"),
    (r"^(tune|cutoff2?|pan)_veltrack$", r"\1_oncc131"),
    (r"_random$", f"_oncc{ZONE_RANDOM_CC}"),
    (r"(?<!lo|hi)_?chanaft$", "_oncc129"),
    (r"(?<!lo|hi)_?polyaft$", "_oncc130"),
    (r"(?<!lo|hi|on|ve|t_|hd|l_)_?cc(?=\d+$)", "_oncc"),
)
# Opcodes that are ignored without a warning: labels, images, hints and smoothing times.
_COSMETIC = re.compile(r"label_key\w+|\w+_label|hint_\w+|image\w*|\w+_smoothcc\d+|(lfo|eg)\d+_smooth\w*")
# A number in a name, for which N stands. The 2 of cutoff2, resonance2 and fil2 is part of the name.
_NUMBER = re.compile(r"(?<!cutoff)(?<!resonance)(?<!fil)[0-9]{1,4}")


class OpcodeName(NamedTuple):
    """An opcode's name, split into its general form, its numbers and its controller suffix.

    For example, `lfo2_freq_oncc1` has the base "lfoN_freq", the numbers (2,), the suffix "oncc" and the cc
    1.
    """

    base: str  # a key of OPCODES
    numbers: tuple[int, ...] = ()  # what each N stood for
    suffix: str = ""  # "oncc" or "curvecc"
    cc: int = -1  # the controller number after the suffix

    @property
    def controller(self) -> int | None:
        """The number of the controller that the opcode refers to, or None if it refers to none."""
        return self.cc if self.suffix else self.numbers[-1] if self.base.endswith("ccN") else None


@lru_cache(maxsize=4096)
def parse_opcode_name(name: str) -> OpcodeName | None:
    """Parse an opcode's name in any of its spellings, or return None if the opcode is not supported.

    An opcode that has no effect on the sound gets an empty `base`.
    """
    if _COSMETIC.fullmatch(name):
        return OpcodeName("")
    if not name.startswith(("set_", "label_")):
        for pattern, replacement in _ALIASES:
            name = re.sub(pattern, replacement, name)
    base, numbers = _NUMBER.sub("N", name), tuple(map(int, _NUMBER.findall(name)))
    if base in OPCODES:
        return OpcodeName(base, numbers)
    base, _, suffix = base.rpartition("_")
    if suffix in ("onccN", "curveccN") and base in OPCODES and OPCODES[base].param:
        return OpcodeName(base, numbers[:-1], suffix[:-1], numbers[-1])
    return None
