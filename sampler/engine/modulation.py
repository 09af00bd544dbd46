"""A voice's parameters at any moment: its zone's own, changed by the song's controls."""

from typing import Any, NamedTuple

import numpy as np

from sampler.bank.params import INDEX, PARAMS, Mode
from sampler.dsp import Floats, Integers
from sampler.dsp.jit import step
from sampler.engine.players import Player
from sampler.engine.triggers import NEVER, Voices
from sampler.midi import CONTROL_DEFAULTS, Control
from sampler.song import Song

COUNT, LIVE = len(PARAMS), INDEX["env1_delay_s"]
_CONTROLS = Control.KEY_PRESSURE + 128
_KEY, _VELOCITY, _RANDOM = int(Control.KEY), int(Control.VELOCITY), int(Control.RANDOM)
_KEY_PRESSURE, _ADD, _MULTIPLY = int(Control.KEY_PRESSURE), int(Mode.ADD), int(Mode.MULTIPLY)
_FIXED_KEY, _FIXED_VELOCITY = INDEX["fixed_key"], INDEX["fixed_velocity"]
_MOST = 1e12  # keeps what a wild bank multiplies up finite


class Tables(NamedTuple):
    """The players and the song's controls, as arrays for the compiled loops."""

    params: Floats  # player, parameter
    spans: Integers  # player; the first and the end of its modulators
    modulators: Integers  # target, mode, and for each of two sources its control and curve (-1 if none)
    amounts: Floats
    curves: Floats
    steps: Integers  # context, control; the first and the end of its steps
    frames: Integers  # of every step
    values: Floats
    defaults: Floats  # context, control


def make_tables(song: Song, players: list[Player], voices: Voices, rate: int) -> Tables:
    """Also gives each voice its context: a channel, with an instrument's own defaults."""
    curves: dict[int, tuple[int, tuple[float, ...]]] = {0: (0, (0.0,) * 129)}
    modulators, amounts, spans = [], list[float](), []
    for player in players:
        spans.append((len(amounts), len(amounts) + len(player.zone.modulators)))
        for target, amount, sources, mode in sorted(player.zone.modulators, key=lambda m: m.mode):
            row = [INDEX[target], mode]
            for control, curve in sources:
                row += [control, curves.setdefault(id(curve), (len(curves), curve))[0] if curve else -1]
            modulators.append([*row, -1, -1, -1, -1][:6])
            amounts.append(amount)

    presets = list(dict.fromkeys(tuple(player.instrument.controls.items()) for player in players))
    preset_of = np.array(
        [presets.index(tuple(player.instrument.controls.items())) for player in players], np.int64
    )
    contexts, voices["context"] = np.unique(
        preset_of[voices["player"]] << 16 | voices["channel"], return_inverse=True
    )
    defaults, steps = np.zeros((len(contexts), _CONTROLS)), np.zeros((len(contexts), _CONTROLS, 2), np.int64)
    for row_index, context in enumerate(contexts):
        for control, value in (*CONTROL_DEFAULTS.items(), *presets[context >> 16]):
            defaults[row_index, control] = value
    end = 0
    for (channel, control), (times, _) in song.curves.items():
        steps[contexts & 0xFFFF == channel, control] = end, (end := end + len(times))
    return Tables(
        np.array([list((PARAMS | dict(p.params)).values()) for p in players], np.float64).reshape(-1, COUNT),
        np.array(spans, np.int64).reshape(-1, 2),
        np.array(modulators, np.int64).reshape(-1, 6),
        np.array(amounts, np.float64),
        np.array([curve for _, curve in curves.values()], np.float64),
        steps,
        np.rint(np.concatenate([[], *(curve.times_s for curve in song.curves.values())]) * rate).astype(
            np.int64
        ),
        np.concatenate([[], *(curve.values for curve in song.curves.values())]),
        defaults,
    )


@step
def evaluate(tables: Tables, voice: Any, frame: int, out: Floats, count: np.int64) -> int:
    """Fill `out` with the first `count` parameters at `frame`. Returns the frame of their next change."""
    own, change = tables.params[voice.player], NEVER
    for index in range(count):
        out[index] = own[index]
    for m in range(tables.spans[voice.player, 0], tables.spans[voice.player, 1]):
        target, mode, amount = tables.modulators[m, 0], tables.modulators[m, 1], tables.amounts[m]
        if target >= count:
            continue
        for column in range(2, 6, 2):
            control, curve = tables.modulators[m, column], tables.modulators[m, column + 1]
            if control < 0:
                break
            if control == _KEY:
                value = own[_FIXED_KEY] if own[_FIXED_KEY] >= 0 else voice.key
            elif control == _VELOCITY:
                value = own[_FIXED_VELOCITY] if own[_FIXED_VELOCITY] > 0 else voice.velocity
            elif control == _RANDOM:
                value = voice.random
            else:
                control += int(voice.key) if control == _KEY_PRESSURE else 0
                first, end = tables.steps[voice.context, control, 0], tables.steps[voice.context, control, 1]
                low, high = first, end
                while low < high:
                    middle = (low + high) // 2
                    low, high = (middle + 1, high) if tables.frames[middle] <= frame else (low, middle)
                value = tables.values[low - 1] if low > first else tables.defaults[voice.context, control]
                change = min(change, tables.frames[low] if low < end else NEVER)
            if curve >= 0:
                value = min(max(value, 0.0), 127.9999)
                below, above = tables.curves[curve, int(value)], tables.curves[curve, int(value) + 1]
                value = below + (above - below) * (value - int(value))
            amount *= value
        if mode == _ADD:
            out[target] += amount
        else:
            out[target] *= amount if mode == _MULTIPLY else 2 ** min(amount, 30.0)
        out[target] = min(max(out[target], -_MOST), _MOST)
    return change
