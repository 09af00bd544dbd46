"""The SFZ opcodes that are supported. docs/formats.md lists them from this table."""

import re
from functools import lru_cache
from typing import NamedTuple

from sampler.bank.model import Loop
from sampler.bank.params import STAGES
from sampler.dsp import Filter

TRIGGERS = ("attack", "first", "legato", "release", "release_key")
LOOP_MODES: dict[str, Loop] = {
    "no_loop": "none",
    "one_shot": "none",
    "loop_continuous": "continuous",
    "loop_sustain": "sustain",
}
_TWO_POLES = {"lpf": Filter.LOW_PASS, "hpf": Filter.HIGH_PASS, "bpf": Filter.BAND_PASS, "brf": Filter.NOTCH}
EQ_TYPES = {"peak": Filter.PEAK, "lshelf": Filter.LOW_SHELF, "hshelf": Filter.HIGH_SHELF}
FILTERS = {  # each with its stages
    **{f"{name}_{2 * n}p": (kind, n) for name, kind in _TWO_POLES.items() for n in (1, 2, 3)},
    **{f"{name}_2p_sv": (kind, 1) for name, kind in _TWO_POLES.items()},
    **{f"{name}_1p": (Filter[f"GENTLE_{kind.name}"], 1) for name, kind in _TWO_POLES.items()},
    **{name: (kind, 1) for name, kind in zip(("peq", "lsh", "hsh"), EQ_TYPES.values(), strict=True)},
    "pkf_2p": (Filter.PEAK, 1),
    "apf_1p": (Filter.ALL_PASS, 1),
    "pink": (Filter.PINK, 1),
}


class Opcode(NamedTuple):
    """How a value is written; and the parameter that it sets, times `scale`, if it is as simple as that.

    A parameter's name has a {} for each N of the opcode's.
    """

    kind: str | tuple[str, ...] = "number"  # or "note", "text", or the words allowed
    param: str = ""
    scale: float = 1.0


def _all(names: str, kind: str | tuple[str, ...] = "number") -> dict[str, Opcode]:
    return dict.fromkeys(names.split(), Opcode(kind))


def _params(prefix: str, param_prefix: str, **params: str) -> dict[str, Opcode]:
    return {prefix + name: Opcode("number", param_prefix + param) for name, param in params.items()}


def _envelope(name: str, param: str) -> dict[str, Opcode]:
    return {
        f"{name}_{stage.removesuffix('_s')}": Opcode(
            "number", f"{param}_{stage}", 0.01 if stage == "sustain" else 1
        )
        for stage in STAGES
    }


_LFO = {"delay": "delay_s", "fade": "fade_s", "freq": "hz"}
_LEVELS = ("", "group_", "master_", "global_")
TARGETS = {  # what an LFO, a flexible envelope or a variable can move
    **_params("", "", pitch="tune_cents", volume="gain_db", cutoff="cutoff_cents", resonance="resonance_db"),
    **{name: Opcode("number", name, 0.01) for name in ("amplitude", "pan", "width")},
    **_params("", "band1_", cutoff2="cents", resonance2="resonance_db"),
    **_params("eqN", "eq{}_", freq="hz", bw="octaves", gain="gain_db"),
    "freq_lfoN": Opcode("number", "lfo{}_hz"),
}
OPCODES: dict[str, Opcode] = {
    # N stands for a number. Each opcode that has a parameter also takes _onccN and _curveccN.
    **_all("sample default_path label_ccN", "text"),
    **_all("note_offset octave_offset set_ccN set_hdccN curve_index vN end loop_start loop_end"),
    **_all(
        "key lokey hikey pitch_keycenter amp_keycenter fil_keycenter fil2_keycenter pan_keycenter", "note"
    ),
    **_all("sw_lokey sw_hikey sw_last sw_lolast sw_hilast sw_default sw_previous sw_down sw_up", "note"),
    **{
        f"{end}{what}": Opcode()
        for end in ("lo", "hi")
        for what in ("vel", "ccN", "hdccN", "rand", "prog", "chan", "bend", "chanaft", "polyaft")
    },
    **_all("on_loccN on_hiccN seq_length seq_position rt_decay bend_up bend_down"),
    **_all("group off_by polyphony note_polyphony sustain_cc sustain_lo sostenuto_cc sostenuto_lo"),
    **_all("sustain_sw sostenuto_sw note_selfmask rt_dead", ("on", "off")),
    **_all("xfin_lokey xfin_hikey xfout_lokey xfout_hikey", "note"),
    **_all("xfin_lovel xfin_hivel xfout_lovel xfout_hivel xfin_loccN xfin_hiccN xfout_loccN xfout_hiccN"),
    **_all("xf_keycurve xf_velcurve xf_cccurve", ("power", "gain")),
    **_all("amp_veltrack amp_veltrack_onccN amp_veltrack_curveccN amp_velcurve_N"),
    **_all("amp_keytrack fil_keytrack fil2_keytrack pan_keytrack"),
    **_all("ampeg_dynamic egN_sustain egN_points varN_onccN varN_curveccN"),
    **_all("fil_type fil2_type", tuple(FILTERS)),
    "eqN_type": Opcode(tuple(EQ_TYPES)),
    "varN_mod": Opcode(("add", "mult")),
    "trigger": Opcode(TRIGGERS),
    "loop_mode": Opcode(tuple(LOOP_MODES)),
    "off_mode": Opcode(("fast", "normal", "time")),
    "phase": Opcode(("normal", "invert")),
    **_params("", "", off_time="choke_s", off_shape="choke_shape", offset="start", delay="delay_s"),
    **{f"{level}volume": TARGETS["volume"] for level in _LEVELS},
    **{f"{level}amplitude": TARGETS["amplitude"] for level in _LEVELS},
    **{f"{level}tune": TARGETS["pitch"] for level in _LEVELS},
    **{name: TARGETS[name] for name in ("pan", "width", "cutoff", "resonance", "cutoff2", "resonance2")},
    "position": Opcode("number", "position", 0.01),
    "transpose": Opcode("number", "tune_cents", 100),
    **_params("", "", pitch_keytrack="key_cents", fil_gain="filter_gain_db", fil2_gain="band1_gain_db"),
    **_params("eqN_", "eq{}_", freq="hz", bw="octaves", gain="gain_db"),
    **_envelope("ampeg", "amp"),
    **{
        f"ampeg_{stage}_shape": Opcode("number", f"{stage}_shape") for stage in ("attack", "decay", "release")
    },
    **_envelope("pitcheg", "env1"),
    **_envelope("fileg", "env2"),
    **_params("", "", pitcheg_depth="env1_pitch_cents", fileg_depth="env2_cutoff_cents"),
    **_params("pitchlfo_", "lfo1_", **_LFO, depth="pitch_cents"),
    **_params("amplfo_", "lfo2_", **_LFO, depth="gain_db"),
    **_params("fillfo_", "lfo3_", **_LFO, depth="cutoff_cents"),
    **_params("lfoN_", "lfo{}_", **_LFO, wave="wave", phase="phase"),
    **_params("egN_", "flex{}_point{}_", timeN="time_s", levelN="level", shapeN="shape"),
    **{f"{source}N_{name}": target for source in ("lfo", "eg", "var") for name, target in TARGETS.items()},
    "egN_ampeg": TARGETS["amplitude"],
}

# Other spellings, and opcodes that are a controller's effect under another name: 129 is channel pressure and
# 131 the velocity, as in the ARIA player.
OWN_RANDOM = 999  # as a controller
_ALIASES = (
    (r"^loop(mode|start|end)$", r"loop_\1"),
    (r"^(fil|off|bend)(type|by|up|down)$", r"\1_\2"),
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
    (r"_random$", f"_oncc{OWN_RANDOM}"),
    (r"(?<!lo|hi)_?chanaft$", "_oncc129"),
    (r"(?<!lo|hi)_?polyaft$", "_oncc130"),
    (r"(?<!lo|hi|on|ve|t_|hd|l_)_?cc(?=\d+$)", "_oncc"),
)
_COSMETIC = re.compile(r"label_key\w+|\w+_label|hint_\w+|image\w*|\w+_smoothcc\d+|(lfo|eg)\d+_smooth\w*")
_NUMBER = re.compile(r"(?<!cutoff)(?<!resonance)(?<!fil)[0-9]{1,4}")


class Name(NamedTuple):
    """An opcode's name, taken apart."""

    base: str  # a key of OPCODES
    numbers: tuple[int, ...] = ()  # what each N stood for
    suffix: str = ""  # "oncc" or "curvecc"
    cc: int = -1  # the number after that

    @property
    def controller(self) -> int | None:
        return self.cc if self.suffix else self.numbers[-1] if self.base.endswith("ccN") else None


@lru_cache(maxsize=4096)
def resolve(name: str) -> Name | None:
    """None for an opcode that is not supported; an empty base for one that has no effect on the sound."""
    if _COSMETIC.fullmatch(name):
        return Name("")
    if not name.startswith(("set_", "label_")):
        for pattern, replacement in _ALIASES:
            name = re.sub(pattern, replacement, name)
    base, numbers = _NUMBER.sub("N", name), tuple(map(int, _NUMBER.findall(name)))
    if base in OPCODES:
        return Name(base, numbers)
    base, _, suffix = base.rpartition("_")
    if suffix in ("onccN", "curveccN") and base in OPCODES and OPCODES[base].param:
        return Name(base, numbers[:-1], suffix[:-1], numbers[-1])
    return None
