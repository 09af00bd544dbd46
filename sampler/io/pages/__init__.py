"""Writing HTML pages that open from disk without a network, with a shared style sheet and audio player."""

import json
import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

import numpy as np

from sampler.dsp import Planar
from sampler.dsp.arrays import mono
from sampler.io.writing import MARK, write_text

INDEX, MEDIA = "index.html", "media"


def write_page(path: Path, package: str, data: Mapping[str, object]) -> None:
    """Write a web page to `path`, by filling in the template page.html of `package`.

    In the template, `/*data*/` is replaced by `data` as JSON. Any other `/*NAME*/` is replaced by the file
    NAME from `package`, or from `sampler.io.pages` if `package` has none.
    """

    def expand(match: re.Match[str]) -> str:
        if match[1] == "data":
            # Names from users reach a page only here. Escaping "<" stops them closing the script element.
            return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
        own = files(package) / match[1]
        return (own if own.is_file() else files(__name__) / match[1]).read_text("utf-8")

    page = re.sub(r"/\*([\w.]+)\*/", expand, (files(package) / "page.html").read_text("utf-8"))
    write_text(path, f"{page}<!-- {MARK} -->\n")


def waveform_polygon(planar: Planar, peak: float, columns: int) -> str:
    """Return the waveform of audio as the points of an SVG polygon, `columns` wide and 100 high.

    `peak` is the amplitude that is drawn at full height.
    """
    starts = np.arange(columns) * planar.shape[1] // columns
    # The waveform leaves a margin of 2 units, and is thickened so that silence still shows as a line.
    heights = 50 - 48 * mono(planar) / peak
    top, bottom = np.minimum.reduceat(heights, starts) - 0.6, np.maximum.reduceat(heights, starts) + 0.6
    points = (*enumerate(top.tolist()), *reversed(list(enumerate(bottom.tolist()))))
    return " ".join(f"{x},{y:.1f}" for x, y in points)
