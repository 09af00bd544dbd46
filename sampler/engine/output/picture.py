"""The picture of a render: a piano roll coloured by part, over the waveform and each part's level."""

import io
import warnings
from collections.abc import Mapping
from pathlib import PurePath

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from sampler.dsp.outline import COLUMNS, Outline
from sampler.errors import one_line
from sampler.io.files import PathLike
from sampler.io.plots import save_figure
from sampler.midi import note_name
from sampler.song.model import Notes

# All of these are judgements.
_LEVEL_S = 0.1  # a level is the mean power over at least this long
_FLOOR_DB = -40.0  # of the levels, below the loudest moment of any part
_MAX_LANES = 32  # only this many of the loudest parts get a row for their level
_MAX_VECTOR_NOTES = 20_000  # in an SVG or a PDF, more notes than this are drawn as one image
_MAX_LABEL = 24  # characters


class _NotebookFigure(Figure):
    """A figure that a notebook shows as a picture. It shows a plain one only after pyplot has been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()


def draw_render(title: str, rate: int, notes: Notes, mix: Outline, parts: Mapping[int, Outline]) -> Figure:
    """Draw a render's notes, its waveform, and the level of each of its `parts`, which are MIDI channels."""
    palette = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    colours = {channel: palette[n % len(palette)] for n, channel in enumerate(parts)}
    lanes = sorted(sorted(parts, key=lambda channel: -parts[channel].power.sum())[:_MAX_LANES])
    heights = (3.2, 1.0, 0.15 + 0.27 * max(len(lanes), 1))
    figure = _NotebookFigure((11, sum(heights) + 0.8), layout="constrained")
    roll, wave, levels = figure.subplots(3, sharex=True, height_ratios=heights)
    roll.set_title(one_line(PurePath(title).name), loc="left", parse_math=False)
    times_s, length_s = (np.arange(len(mix.low)) + 0.5) * mix.step / rate, max(mix.frames, 1) / rate

    # A drum's key is no pitch, so its notes are drawn as thin ticks.
    widths_s = np.maximum((notes.end_s - notes.start_s) * ~notes.drums, length_s / COLUMNS)
    x = notes.start_s[:, None] + widths_s[:, None] * [0, 1, 1, 0]
    y = notes.key[:, None] + np.array([-0.45, -0.45, 0.45, 0.45])
    faces = np.array([colours[channel] for channel in notes.channel.tolist()]).reshape(-1, 4)
    faces[:, 3] = 0.45 + 0.55 * notes.velocity / 127
    boxes = PolyCollection(np.stack([x, y], axis=2), facecolors=faces, edgecolors="white", linewidths=0.15)  # type: ignore[arg-type]
    boxes.set_rasterized(len(notes) > _MAX_VECTOR_NOTES)
    roll.add_collection(boxes)
    roll.set_ylim(notes.key.min(initial=59) - 2, notes.key.max(initial=72) + 2)
    roll.yaxis.set_major_locator(MultipleLocator(12))
    roll.yaxis.set_major_formatter(FuncFormatter(lambda key, _: note_name(round(key))))
    roll.grid(axis="y", linewidth=0.4, alpha=0.5)
    roll.set_axisbelow(True)

    wave.fill_between(times_s, mix.low, mix.high, color="0.3", linewidth=0.3)
    wave.set(ylim=(-1, 1), yticks=(-1, 0, 1), ylabel="mix")

    size = min(max(round(_LEVEL_S * rate / mix.step), 1), max(len(times_s), 1))
    powers = {c: np.convolve(np.append(parts[c].power, 0), np.ones(size) / size, "same")[:-1] for c in lanes}
    loudest = max((power.max(initial=0) for power in powers.values()), default=0) + 1e-30
    for row, (channel, power) in enumerate(powers.items()):
        share = np.clip(1 - 10 * np.log10(power / loudest + 1e-30) / _FLOOR_DB, 0, 1)
        levels.fill_between(
            times_s, row + 0.45, row + 0.45 - 0.9 * share, color=colours[channel], linewidth=0
        )
    names = (
        ", ".join(dict.fromkeys(notes.instrument[notes.channel == channel].tolist())) for channel in lanes
    )
    labels = [f"{channel} {one_line(name)[:_MAX_LABEL]}" for channel, name in zip(lanes, names, strict=True)]
    levels.set_yticks(range(len(lanes)), labels, parse_math=False)
    levels.set(xlim=(0, length_s), ylim=(max(len(lanes), 1) - 0.5, -0.55))
    levels.set_xlabel(f"time; each part's level is drawn over {-_FLOOR_DB:g} dB")
    levels.xaxis.set_major_locator(MaxNLocator(10, steps=(1, 1.5, 3, 6, 10)))
    levels.xaxis.set_major_formatter(
        FuncFormatter(lambda s, _: f"{s // 60:.0f}:{'0' * int(s % 60 < 10)}{s % 60:g}")
    )
    return figure


def save_picture(figure: Figure, path: PathLike) -> None:
    """Save the picture of a render. A letter of a name that the font lacks is drawn as a box."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        save_figure(figure, path)
