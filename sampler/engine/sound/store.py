"""What is kept from one render to the next, for a bank that stays loaded."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from sampler.threads import hold_across_fork

Value = TypeVar("Value")
_lock = threading.Lock()
hold_across_fork(lambda: _lock)


class Store(Generic[Value]):
    """Past its cap, it forgets what was used longest ago. Two threads may both make a value that it lacks."""

    def __init__(self, cap_bytes: int, size: Callable[[Value], int]) -> None:
        self._cap_bytes, self._size, self._bytes = cap_bytes, size, 0
        self._kept: OrderedDict[Hashable, Value] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        with _lock:
            if key in self._kept:
                self._kept.move_to_end(key)
                return self._kept[key]
        value = make()
        with _lock:
            if key not in self._kept:
                self._kept[key] = value
                self._bytes += self._size(value)
            while self._bytes > self._cap_bytes and len(self._kept) > 1:
                self._bytes -= self._size(self._kept.popitem(last=False)[1])
        return value
