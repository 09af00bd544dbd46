"""A cache with a memory cap, which keeps the sounds and recordings of a loaded bank between renders."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from sampler.threads import hold_across_fork

Value = TypeVar("Value")
_lock = threading.Lock()
hold_across_fork(lambda: _lock)


class LruStore(Generic[Value]):
    """A thread-safe cache that drops its least recently used values when they take more than `cap_bytes`.

    `size_of` returns the size of a value in bytes. The newest value is kept even if it alone is too large.
    """

    def __init__(self, cap_bytes: int, size_of: Callable[[Value], int]) -> None:
        self._cap_bytes, self._size_of, self._total_bytes = cap_bytes, size_of, 0
        self._values: OrderedDict[Hashable, Value] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return the value for `key` from a least-recently-used cache, calling `make` to add it on a miss.

        Storing a new value evicts the least recently used ones until the cache fits its limit in bytes. No
        lock is held while `make` runs, so two threads may both make the same value.
        """
        with _lock:
            if key in self._values:
                self._values.move_to_end(key)
                return self._values[key]
        value = make()
        with _lock:
            if key not in self._values:
                self._values[key] = value
                self._total_bytes += self._size_of(value)
            while self._total_bytes > self._cap_bytes and len(self._values) > 1:
                self._total_bytes -= self._size_of(self._values.popitem(last=False)[1])
        return value
