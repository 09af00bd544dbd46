"""Drawing spectrograms and saving figures."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import LogLocator
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from sampler.dsp import Floats, Floats32, Integers, Planar
from sampler.dsp.stft import Spectra, analyse
from sampler.dsp.windows import fast_size, make_window
from sampler.io.files import PathLike
from sampler.io.formats import picture_format
from sampler.io.writing import MARK, replacing
from sampler.jit import kernel

if TYPE_CHECKING:  # These take a second to import, and a bare spectrogram needs neither.
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RANGE_DB = 80  # A spectrogram shows levels down to this far under its peak. The value is a judgement.


def log_spectrogram(planar: Planar, rate: int, hz: Floats, columns: int, frame_s: float = 0.046) -> Floats:
    """Return a spectrogram of audio in dB, with shape (len(hz), columns), for drawing.

    `hz` holds rising frequencies. Each row is the strongest FFT bin from its frequency up to the next row's.
    The columns are spread evenly over the audio, and each comes from a Hann window of about `frame_s`
    seconds. The default, a judgement, is about 2048 samples at 44.1 kHz.
    """
    size = fast_size(frame_s * rate)
    centres = ((np.arange(columns) + 0.5) * planar.shape[1] / columns).astype(np.int64)
    bins = np.minimum(np.rint(hz * size / rate).astype(np.int64), size // 2)
    rows = np.zeros((columns, len(hz)), np.float32)
    _strongest_bins(analyse(planar, centres, make_window("hann", size)), np.append(bins, bins[-1]), rows)
    result: Floats = 10 * np.log10(rows.T + 1e-20)
    return result


@kernel
def _strongest_bins(spectra: Spectra, edges: Integers, rows: Floats32) -> None:
    """Fill the zeroed `rows`, (frames, rows), with the highest power from each bin of `edges` to the next."""
    for frame in range(len(spectra)):
        for row in range(len(edges) - 1):
            for k in range(edges[row], max(edges[row + 1], edges[row] + 1)):
                power = 0.0
                for channel in range(spectra.shape[1]):
                    value = spectra[frame, channel, k]
                    power += value.real**2 + value.imag**2
                rows[frame, row] = max(rows[frame, row], power)


def save_spectrogram(path: PathLike, levels_db: Floats, low_db: float, high_db: float) -> None:
    """Save a spectrogram as a bare PNG image, with a pixel for each value and the first row at the bottom."""
    shades = np.clip((levels_db[::-1] - low_db) * (255 / (high_db - low_db)), 0, 255).astype(np.uint8)
    image, info = Image.fromarray(shades), PngInfo()
    image.putpalette(colormaps["magma"](np.arange(256), bytes=True)[:, :3].tobytes())
    info.add_text("Software", MARK)
    with replacing(path) as temporary:
        image.save(temporary, "png", pnginfo=info, compress_level=1)


def draw_time_frequency(
    axes: "Axes",
    values: Floats,
    seconds: float,
    hz: Floats,
    vmin: float | None = None,
    vmax: float | None = None,
) -> None:
    """Draw `values`, with shape (len(hz), columns), as an image with a logarithmic frequency axis.

    The columns span `seconds`. `vmin` and `vmax` are the values at the two ends of the colour scale.
    """
    axes.pcolormesh(
        np.linspace(0, seconds, values.shape[1]),
        hz,
        values,
        cmap="magma",
        rasterized=True,
        vmin=vmin,
        vmax=vmax,
    )
    axes.set(yscale="log", xlabel="seconds", ylabel="Hz", ylim=(hz[0], hz[-1]))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()


def save_figure(figure: "Figure", path: PathLike) -> None:
    """Save a matplotlib figure as PNG, SVG or PDF, according to the extension of `path`."""
    kind = picture_format(path)
    with replacing(path) as temporary:
        figure.savefig(
            temporary, format=kind, dpi=110, metadata={"Software" if kind == "png" else "Creator": MARK}
        )
