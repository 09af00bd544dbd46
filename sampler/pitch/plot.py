"""Plotting a pitch track."""

import numpy as np
from matplotlib.figure import Figure

from sampler.dsp import Floats
from sampler.io.plots import RANGE_DB, draw_time_frequency, log_spectrogram
from sampler.pitch.frames import PitchSearch
from sampler.pitch.harmonic import candidate_hz, f0_gram

_COLUMNS = 900  # The number of time steps in the background image, about one for each pixel.


def draw_track(search: PitchSearch, track: Floats, reference: Floats | None, over: str) -> Figure:
    """Return a figure that plots a pitch track, and its reference if there is one, against time.

    `over` names the background: "spectrogram", or "f0-gram" for the score of every candidate pitch.
    """
    figure = Figure(figsize=(10, 5), layout="constrained")
    axes, seconds = figure.add_subplot(), len(search.audio) / search.rate
    if over == "f0-gram":
        spread = search._replace(centres=np.linspace(0, len(search.audio), _COLUMNS).astype(np.int64))
        draw_time_frequency(axes, np.concatenate(list(f0_gram(spread))).T, seconds, candidate_hz(search))
    else:
        hz = np.geomspace(search.min_hz, min(4 * search.max_hz, search.rate / 2), 400)
        levels = log_spectrogram(search.audio[None], search.rate, hz, _COLUMNS, min(3 / search.min_hz, 0.09))
        draw_time_frequency(axes, levels, seconds, hz, vmin=levels.max() - RANGE_DB)
    for name, values, style in (("reference", reference, "wo"), ("detected", track, "c.")):
        if values is not None:
            times = search.centres[: len(values)] / search.rate
            axes.plot(
                times, np.where(values > 0, values, np.nan)[: len(times)], style, markersize=4, label=name
            )
    axes.legend(loc="upper right", facecolor="0.6")
    return figure
