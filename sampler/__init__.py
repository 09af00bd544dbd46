"""An offline sample-based synthesizer: resample to the pitch, then time-scale to the length."""

from importlib import import_module
from typing import TYPE_CHECKING

from sampler.errors import OutputError, SamplerError
from sampler.version import __version__ as __version__

__all__ = [
    "Bank",
    "OutputError",
    "SamplerError",
    "Song",
    "TimeMap",
    "chorus",
    "compare",
    "detect_pitch",
    "load_bank",
    "load_song",
    "render",
    "render_batch",
    "render_file",
    "render_parts",
    "root_key",
    "separate",
    "shift",
    "stretch",
]

# Each module loads on first use: numpy and numba would make `sampler --help` slow.
_MODULES = {
    "bank": ("Bank", "load_bank"),
    "batch.run": ("render_batch",),
    "comparison": ("compare",),
    "engine.render": ("render", "render_file", "render_parts"),
    "pitch": ("detect_pitch", "root_key"),
    "song": ("Song", "load_song"),
    "tsm.timemap": ("TimeMap",),
    "tsm.tools": ("chorus", "separate", "shift", "stretch"),
}

if TYPE_CHECKING:
    from sampler.bank import Bank, load_bank
    from sampler.batch.run import render_batch
    from sampler.comparison import compare
    from sampler.engine.render import render, render_file, render_parts
    from sampler.pitch import detect_pitch, root_key
    from sampler.song import Song, load_song
    from sampler.tsm.timemap import TimeMap
    from sampler.tsm.tools import chorus, separate, shift, stretch
else:  # a type checker that saw this would accept any name

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"sampler.{module}"), name)
        raise AttributeError(f"module 'sampler' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
