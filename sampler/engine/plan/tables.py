"""Packing the regions and the song's controls into arrays for the voice loop."""

from collections.abc import Collection, Mapping

import numpy as np

from sampler.bank.params import PARAM_INDEX, PARAMS, Modulator, ModulatorMode, follows_controls
from sampler.dsp import Floats32
from sampler.engine.plan.expression import start_values
from sampler.engine.plan.regions import Region
from sampler.engine.voice.modulators import CONTROL, MODULATOR, NONE, REGION, Tables
from sampler.engine.voice.records import Records
from sampler.midi import CC_COUNT, CONTROL_DEFAULTS, Control
from sampler.song import Song

_NEUTRAL = {
    ModulatorMode.ADD: 0,
    ModulatorMode.MULTIPLY: 1,
    ModulatorMode.DOUBLE: 0,
}  # the amounts that change nothing
Row = tuple[int, int, bool, float, list[int], list[int]]  # the fields of a `ModulatorRow`


def make_tables(song: Song, regions: list[Region], voices: Records, curves: Floats32, rate: int) -> Tables:
    """Pack the regions, their modulators, the song's controls and the performance `curves` into `Tables`.

    Also sets each voice's `context`, which stands for a channel together with an instrument's default values
    for the controls.
    """
    rows = np.zeros(len(regions), REGION)
    rows["params"]["flat"] = list(PARAMS.values())
    for values, region in zip(rows["params"]["flat"], regions, strict=True):
        values[[PARAM_INDEX[name] for name in region.params]] = list(region.params.values())
    # A control that exists once for each key is counted under the number for key 0.
    modulators = _ModulatorTable(
        {c & ~127 if Control.KEY_PRESSURE <= c < Control.EXTENDED_CC else c for _, c in song.curves}
    )
    spans = np.reshape([modulators.span_of(region) for region in regions], (-1, 3))
    rows["first_modulator"], rows["end_live"], rows["end_modulator"] = spans.T
    times_s = np.concatenate([[], *(curve.times_s for curve in song.curves.values())])
    return Tables(
        rows,
        np.array(modulators.rows, MODULATOR),
        np.array(modulators.curves, np.float64).reshape(-1, 129),
        _make_control_table(song, regions, voices),
        np.rint(times_s * rate).astype(np.int64),
        np.concatenate([[], *(curve.values for curve in song.curves.values())]),
        curves,
        float(rate),
    )


class _ModulatorTable:
    """A builder of the modulator rows and curves of all regions.

    Most modulators depend on controls that the song never sends, and are left out if they have no effect.
    Regions with the same modulators share rows. `sent` holds the controls that the song does send.
    """

    def __init__(self, sent: Collection[int]) -> None:
        self._sent = sent
        self.rows: list[Row] = []
        self.curves: list[tuple[float, ...]] = []
        self._curve_numbers: dict[int, int] = {}
        self._spans: dict[object, tuple[int, int, int]] = {}

    def span_of(self, region: Region) -> tuple[int, int, int]:
        """Add a region's modulators to the table if they are new, and return the bounds of their rows.

        The result is the `first_modulator`, `end_live` and `end_modulator` of a `RegionRow`.
        """
        key = region.instrument, id(region.modulators)
        if key not in self._spans:
            starts = CONTROL_DEFAULTS | start_values(region.instrument)
            acting = [m for m in region.modulators if not self._has_no_effect(m, starts)]
            live = {m.target for m in acting if self._is_live(m)}
            acting.sort(key=lambda m: (m.target not in live, m.target, m.mode))
            first = len(self.rows)
            self.rows += map(self._make_row, acting)
            self._spans[key] = first, first + sum(m.target in live for m in acting), len(self.rows)
        return self._spans[key]

    def _is_live(self, modulator: Modulator) -> bool:
        """Return whether a modulator can change its target during a note of this song."""
        moves = any(control in self._sent for control, _ in modulator.sources)
        return moves and modulator.live and follows_controls(modulator.target)

    def _has_no_effect(self, modulator: Modulator, starts: Mapping[int, float]) -> bool:
        """Return whether a modulator leaves its target unchanged for the whole song.

        `starts` holds the controls' starting values.
        """
        value, known = modulator.amount, True
        for control, curve in modulator.sources:
            start = starts.get(control, 0)
            if (
                control in self._sent
                or Control.KEY <= control <= Control.ZONE_RANDOM
                or start not in range(129)
            ):
                known = False
            else:
                value *= curve[int(start)] if curve else start
        return (known or value == 0) and value == _NEUTRAL.get(modulator.mode)

    def _make_row(self, modulator: Modulator) -> Row:
        """Pack a modulator into a row of numbers for the voice loop, and store any new curves."""
        controls, shapes = [NONE, NONE], [NONE, NONE]
        for index, (control, curve) in enumerate(modulator.sources):
            if curve and id(curve) not in self._curve_numbers:
                self._curve_numbers[id(curve)] = len(self.curves)
                self.curves.append(curve)
            controls[index], shapes[index] = control, self._curve_numbers.get(id(curve), NONE)
        return (
            PARAM_INDEX[modulator.target],
            modulator.mode,
            self._is_live(modulator),
            modulator.amount,
            controls,
            shapes,
        )


def _make_control_table(song: Song, regions: list[Region], voices: Records) -> Records:
    """Return a table of each controller's default value and range of changes, of shape (contexts, controls).

    A context is a MIDI channel together with an instrument's default values. Also sets each voice's
    `context`.
    """
    own = [tuple(start_values(region.instrument).items()) for region in regions]
    presets = list(dict.fromkeys(own))
    preset_of = np.array([presets.index(preset) for preset in own], np.int64)
    keys = preset_of[voices["region"]] << 16 | voices["channel"]
    contexts, voices["context"] = np.unique(keys, return_inverse=True)
    context_presets, context_channels = np.divmod(contexts, 1 << 16)
    rows = np.zeros((len(contexts), Control.EXTENDED_CC + CC_COUNT), CONTROL)
    for defaults, preset in zip(rows["default"], context_presets, strict=True):
        for control, value in (*CONTROL_DEFAULTS.items(), *presets[preset]):
            defaults[control] = value
    end = 0
    for (channel, control), curve in song.curves.items():
        rows["first_step"][context_channels == channel, control] = end
        end += len(curve.times_s)
        rows["end_step"][context_channels == channel, control] = end
    return rows
