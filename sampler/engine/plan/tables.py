"""The regions and the song's controls, laid out for the voice loop."""

import numpy as np

from sampler.bank.params import INDEX, PARAMS
from sampler.dsp import Floats
from sampler.engine.plan.expression import start_values
from sampler.engine.plan.regions import Region
from sampler.engine.voice.modulators import CONTROL, MODULATOR, NONE, REGION, Tables
from sampler.engine.voice.records import ALL_PARAMS, Records
from sampler.midi import CONTROL_DEFAULTS, Control
from sampler.song import Song

_CONTROLS = Control.KEY_PRESSURE + 128


def make_tables(song: Song, regions: list[Region], voices: Records, rate: int) -> Tables:
    """Also gives each voice its context: a channel, with an instrument's own defaults."""
    rows = np.zeros(len(regions), REGION)
    values = [list((PARAMS | dict(region.params)).values()) for region in regions]
    rows["params"]["flat"] = np.reshape(values, (-1, ALL_PARAMS))
    counts = [len(region.modulators) for region in regions]
    rows["end_modulator"] = np.cumsum(counts)
    rows["first_modulator"] = rows["end_modulator"] - counts
    times_s = np.concatenate([[], *(curve.times_s for curve in song.curves.values())])
    return Tables(
        rows,
        *_modulators(regions),
        _controls(song, regions, voices),
        np.rint(times_s * rate).astype(np.int64),
        np.concatenate([[], *(curve.values for curve in song.curves.values())]),
    )


def _modulators(regions: list[Region]) -> tuple[Records, Floats]:
    """Their rows, and the curves that those name."""
    numbers: dict[int, int] = {}
    curves: list[tuple[float, ...]] = []
    rows = []
    for region in regions:
        for target, amount, sources, mode in sorted(region.modulators, key=lambda m: m.mode):
            controls, shapes = [NONE, NONE], [NONE, NONE]
            for index, (control, curve) in enumerate(sources):
                if curve and id(curve) not in numbers:
                    numbers[id(curve)] = len(curves)
                    curves.append(curve)
                controls[index], shapes[index] = control, numbers.get(id(curve), NONE)
            rows.append((INDEX[target], mode, amount, controls, shapes))
    return np.array(rows, MODULATOR), np.array(curves, np.float64).reshape(-1, 129)


def _controls(song: Song, regions: list[Region], voices: Records) -> Records:
    own = [tuple(start_values(region.instrument).items()) for region in regions]
    presets = list(dict.fromkeys(own))
    preset_of = np.array([presets.index(preset) for preset in own], np.int64)
    keys = preset_of[voices["region"]] << 16 | voices["channel"]
    contexts, voices["context"] = np.unique(keys, return_inverse=True)
    context_presets, context_channels = np.divmod(contexts, 1 << 16)
    rows = np.zeros((len(contexts), _CONTROLS), CONTROL)
    for defaults, preset in zip(rows["default"], context_presets, strict=True):
        for control, value in (*CONTROL_DEFAULTS.items(), *presets[preset]):
            defaults[control] = value
    end = 0
    for (channel, control), curve in song.curves.items():
        rows["first_step"][context_channels == channel, control] = end
        end += len(curve.times_s)
        rows["end_step"][context_channels == channel, control] = end
    return rows
