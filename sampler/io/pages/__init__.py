"""Pages that open from disk and need no network, with the look and the player that they share."""

import json
import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.arrays import mono
from sampler.io.writing import MARK, write_text

INDEX, MEDIA = "index.html", "media"


def write_page(path: Path, package: str, data: Mapping[str, object]) -> None:
    """Fill in a package's page.html. `/*NAME*/` there stands for a file of that package, or else of this."""

    def part(match: re.Match[str]) -> str:
        if match[1] == "data":  # users' names reach a page only here, where no "<" can close the element
            return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
        own = files(package) / match[1]
        return (own if own.is_file() else files(__name__) / match[1]).read_text("utf-8")

    page = re.sub(r"/\*([\w.]+)\*/", part, (files(package) / "page.html").read_text("utf-8"))
    write_text(path, f"{page}<!-- {MARK} -->\n")


def outline(planar: Audio, peak: float, columns: int) -> str:
    """A waveform as the points of an SVG polygon, `columns` wide and 100 high."""
    starts = np.arange(columns) * planar.shape[1] // columns
    heights = 50 - 48 * mono(planar) / peak
    top, bottom = np.minimum.reduceat(heights, starts) - 0.6, np.maximum.reduceat(heights, starts) + 0.6
    return " ".join(f"{x},{y:.1f}" for x, y in (*enumerate(top), *reversed(list(enumerate(bottom)))))
