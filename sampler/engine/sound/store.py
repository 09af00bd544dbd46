"""A cache with a memory cap, which keeps the sounds and recordings of a loaded bank between renders."""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from sampler.bank.model import Sample, Zone
from sampler.threads import hold_across_fork

Value = TypeVar("Value")
_lock = threading.Lock()
hold_across_fork(lambda: _lock)


class LruStore(Generic[Value]):
    """A thread-safe cache that drops its least recently used values when they take more than `cap_bytes`.

    `size_of` returns the size of a value in bytes. The newest value is kept even if it alone is too large.

    A key holds its samples and zones weakly, since they may own a whole bank's audio. Once one of them is
    freed, the value can never be found again, and is dropped at the next miss.
    """

    def __init__(self, cap_bytes: int, size_of: Callable[[Value], int]) -> None:
        self._cap_bytes, self._size_of, self._total_bytes = cap_bytes, size_of, 0
        self._values: OrderedDict[Hashable, Value] = OrderedDict()
        self._freed: list[object] = []  # The garbage collector adds dead references here, with no lock.

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return the value for `key` from a least-recently-used cache, calling `make` to add it on a miss.

        Storing a new value evicts the least recently used ones until the cache fits its limit in bytes. No
        lock is held while `make` runs, so two threads may both make the same value.
        """
        weak_key = self._weakened(key)
        with _lock:
            if weak_key in self._values:
                self._values.move_to_end(weak_key)
                return self._values[weak_key]
            if self._freed:
                self._freed.clear()
                for dead in [*filter(_is_dead, self._values)]:
                    self._total_bytes -= self._size_of(self._values.pop(dead))
        value = make()
        with _lock:
            if weak_key not in self._values:
                self._values[weak_key] = value
                self._total_bytes += self._size_of(value)
            while self._total_bytes > self._cap_bytes and len(self._values) > 1:
                self._total_bytes -= self._size_of(self._values.popitem(last=False)[1])
        return value

    def _weakened(self, key: Hashable) -> Hashable:
        """Return a key with each sample and zone in its nested tuples replaced by a weak reference."""
        if isinstance(key, tuple):
            return tuple(map(self._weakened, key))
        return weakref.ref(key, self._freed.append) if isinstance(key, Sample | Zone) else key


def _is_dead(weak_key: Hashable) -> bool:
    if isinstance(weak_key, tuple):
        return any(map(_is_dead, weak_key))
    return isinstance(weak_key, weakref.ref) and weak_key() is None
