"""Time-scale modification: one algorithm a module, listed in `methods.METHODS`."""

from sampler.tsm.timemap import TimeMap
from sampler.tsm.tools import chorus, separate, shift, stretch

__all__ = ["TimeMap", "chorus", "separate", "shift", "stretch"]
