"""An offline sample-based synthesizer: resample to the pitch, then time-scale to the length."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sampler.errors import SamplerError
from sampler.version import __version__ as __version__

if TYPE_CHECKING:
    from sampler.bank import load_bank
    from sampler.comparison import compare
    from sampler.engine.render import render, render_file
    from sampler.pitch import detect_pitch, root_key
    from sampler.song import load_song
    from sampler.tsm.timemap import TimeMap
    from sampler.tsm.tools import chorus, separate, shift, stretch

__all__ = [
    "SamplerError",
    "TimeMap",
    "chorus",
    "compare",
    "detect_pitch",
    "load_bank",
    "load_song",
    "render",
    "render_file",
    "root_key",
    "separate",
    "shift",
    "stretch",
]

# Each module loads on first use: numpy and numba would make `sampler --help` slow.
_MODULES = {
    "bank": ("load_bank",),
    "comparison": ("compare",),
    "engine.render": ("render", "render_file"),
    "pitch": ("detect_pitch", "root_key"),
    "song": ("load_song",),
    "tsm.timemap": ("TimeMap",),
    "tsm.tools": ("chorus", "separate", "shift", "stretch"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"sampler.{module}"), name)
    raise AttributeError(f"module 'sampler' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
