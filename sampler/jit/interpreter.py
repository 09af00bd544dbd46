"""Running kernels as plain Python, so that a debugger and `print` work in them.

Set NUMBA_DISABLE_JIT=1 to use it. It is hundreds of times slower, and rounds slightly differently.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, cast

import numpy as np


def interpreted(function: Callable[..., object]) -> Callable[..., object]:
    """Return a wrapper that runs a kernel in Python, with the record access and the arithmetic of numba."""

    @wraps(function)
    def run(*arguments: object) -> object:
        with np.errstate(all="ignore"):  # Compiled code gives infinity or NaN without a warning.
            return function(*map(_wrapped, arguments))

    return run


class _Record:
    """A numpy record, or an array of records, whose fields can be read and set as attributes."""

    def __init__(self, data: Any) -> None:
        vars(self)["_data"] = data

    def __getattr__(self, field: str) -> object:
        if field not in vars(self)["_data"].dtype.names:
            raise AttributeError(field)
        return self[field]

    def __setattr__(self, field: str, value: object) -> None:
        vars(self)["_data"][field] = value

    def __getitem__(self, index: object) -> object:
        item = vars(self)["_data"][index]
        # numba widens a float32 that meets a Python float, where numpy would narrow the float.
        return np.float64(item) if isinstance(item, np.float32) else _wrapped(item)

    def __len__(self) -> int:
        return len(vars(self)["_data"])


def _wrapped(value: Any) -> object:
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        return _Record(value)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return cast(Any, value)._make(map(_wrapped, value))
    return np.float64(value) if type(value) is float else value  # A Python float cannot be divided by zero.
