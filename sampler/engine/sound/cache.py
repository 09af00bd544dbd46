"""The distinct sounds of a song: each is made once, ahead of its first note, under a memory cap."""

import mmap
import tempfile
import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from weakref import WeakSet, WeakValueDictionary

import numpy as np

from sampler.dsp import Audio, Integers
from sampler.engine.sound.maker import Recipe, Sound, make_sound
from sampler.engine.sound.recordings import Recordings
from sampler.engine.sound.store import Store
from sampler.errors import OutputError
from sampler.io.writing import writing

CAP_BYTES = 128 * 2**20
_LARGE_BYTES = 8 * 2**20
_LASTING = Store[Sound](CAP_BYTES, lambda sound: sound.audio.nbytes)
_SHELF_BYTES, _MAX_FILES = 2**30, 100  # each holds a file descriptor
_HORIZON, _SOON = 4000, 150  # voices to look ahead through: while there is room, and even if there is little


class SoundCache:
    def __init__(
        self, recipes: Sequence[Recipe], recordings: Recordings, rate: int, wanted: Integers, pool: Executor
    ) -> None:
        """`wanted` is the sound of each voice, in the order that they start."""
        self._recipes, self._recordings, self._rate = recipes, recordings, rate
        self._wanted, self._pool = wanted, pool
        self.methods: dict[int, str] = {}  # that of each sound made so far
        self._kept: dict[int, Future[Sound]] = {}
        self._coming: deque[int] = deque()
        self._soon: set[int] = set()
        self._ahead: Future[None] | None = None
        self._sizes: dict[int, int] = {}  # of those that are made
        self._lock = threading.Lock()
        self._in_memory: WeakValueDictionary[int, Audio] = WeakValueDictionary()  # of the large ones
        self._maps: WeakSet[mmap.mmap] = WeakSet()
        last = np.zeros(wanted.max(initial=0) + 1, np.int64)
        np.maximum.at(last, wanted, np.arange(len(wanted)))
        self._last: list[int] = last.tolist()

    def _make(self, number: int) -> Sound:
        recipe, recordings = self._recipes[number], self._recordings
        make = partial(make_sound, recipe, recordings, self._rate)
        shared = recordings.process_wide and recipe.fit != "stretch"
        sound = _LASTING.get((recipe.key, self._rate), make) if shared else make()
        for fault in sound.faults:
            recordings.warn(fault)
        self.methods[number] = sound.method
        if sound.audio.nbytes > _LARGE_BYTES:
            with self._lock:
                if sum(audio.nbytes for audio in self._in_memory.values()) + sound.audio.nbytes > CAP_BYTES:
                    return sound._replace(audio=self._mapped(sound.audio))
                self._in_memory[number] = sound.audio
        return sound

    def _mapped(self, audio: Audio) -> Audio:
        """The same from a temporary file, for when a song needs more than the cap allows."""
        with writing(tempfile.gettempdir()), tempfile.TemporaryFile() as file:
            file.write(np.ascontiguousarray(audio).data)
            file.flush()
            self._maps.add(mapped := mmap.mmap(file.fileno(), 0))
        return np.frombuffer(mapped, np.float32).reshape(audio.shape)

    def _shelve(self, number: int, sound: Sound) -> None:
        """One that is needed again is quicker to read back than to make again, if there is room for it."""
        with suppress(OutputError):
            if len(self._maps) < _MAX_FILES and sum(map(len, self._maps)) + sound.audio.nbytes < _SHELF_BYTES:
                shelved = sound._replace(audio=self._mapped(sound.audio))
                self._kept[number] = Future()
                self._kept[number].set_result(shelved)
                self._sizes[number] = 0

    def fetch(self, sounding: list[int], started: int) -> dict[int, Future[Sound]]:
        """The sounds now playing. Voices from number `started` on are yet to come."""
        coming = dict.fromkeys(self._wanted[started : started + _HORIZON].tolist())
        with self._lock:
            for mapped in self._maps if hasattr(mmap, "MADV_DONTNEED") else ():
                mapped.madvise(mmap.MADV_DONTNEED)
            self._make_room(self._sizes.keys() - sounding, coming, started)
            missing = [*filter(self._claim, sounding)]
        for sound in missing:
            self._pool.submit(self._fulfil, sound)
        if isinstance(self._pool, ThreadPoolExecutor):
            self._work_ahead(coming, started)
        return {sound: self._kept[sound] for sound in sounding}

    def _make_room(self, idle: set[int], coming: dict[int, None], started: int) -> None:
        size = sum(self._sizes.values())
        spent = [s for s in idle if self._last[s] < started]
        # Over the cap, the sound that is needed last goes first.
        spare = [*(idle - coming.keys()), *reversed(coming)] if size > CAP_BYTES else []
        for sound in spent + spare:
            crowding = size > CAP_BYTES and self._sizes.get(sound)
            if sound in idle and sound in self._kept and (crowding or self._last[sound] < started):
                size -= self._sizes.pop(sound)
                made = self._kept.pop(sound).result()
                if self._last[sound] >= started:
                    self._shelve(sound, made)

    def _work_ahead(self, coming: dict[int, None], started: int) -> None:
        """Have one thread make the coming sounds. Two would mostly wait for the interpreter's lock, which the
        voices do not need."""
        with self._lock:
            self._coming = deque(sound for sound in coming if sound not in self._kept)
            self._soon = set(self._wanted[started : started + _SOON].tolist())
        if self._coming and (self._ahead is None or self._ahead.done()):
            self._ahead = self._pool.submit(self._make_coming)

    def stop(self) -> None:
        with self._lock:
            self._coming.clear()

    def _make_coming(self) -> None:
        while True:
            with self._lock:
                share = 1.2 if self._coming and self._coming[0] in self._soon else 0.8
                if not self._coming or sum(self._sizes.values()) > share * CAP_BYTES:
                    return
                claimed = self._claim(sound := self._coming.popleft())
            if claimed:
                self._fulfil(sound)

    def _claim(self, number: int) -> bool:
        """Whether it is the caller's to make."""
        return self._kept.setdefault(number, future := Future[Sound]()) is future

    def _fulfil(self, number: int) -> None:
        future = self._kept[number]
        try:
            sound = self._make(number)
        except Exception as error:  # it is raised where the sound is played
            future.set_exception(error)
        else:
            with self._lock:
                future.set_result(sound)
                self._sizes[number] = sound.audio.nbytes
