"""The cache of a song's distinct sounds. Each is made once, before its first note, under a memory cap."""

import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial

import numpy as np

from sampler.dsp import Integers
from sampler.engine.sound.fits import FitName
from sampler.engine.sound.maker import Recipe, Sound, make_sound
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.engine.sound.spiller import SoundSpiller
from sampler.engine.sound.store import LruStore

# All of these values are judgements.
CAP_BYTES = 128 * 2**20  # the memory for the sounds of one render, and for those kept between renders
# The sounds of this many coming voices are prefetched, until the cache holds this share of its cap.
_PREFETCH_VOICES, _PREFETCH_SHARE = 4000, 0.8
# The sounds of the next few voices are prefetched even when there is little room.
_URGENT_VOICES, _URGENT_SHARE = 150, 1.2

_PROCESS_SOUNDS = LruStore[Sound](CAP_BYTES, lambda sound: sound.audio.nbytes)


class SoundCache:
    """The sounds of one render, which are made ahead of their voices and dropped after their last use.

    A sound's number is its index in `recipes`. `voice_sounds` gives the sound of each voice, in the order in
    which the voices start. `methods` maps each sound made so far to the TSM method that made it.
    """

    def __init__(
        self,
        recipes: Sequence[Recipe],
        recordings: RecordingCache,
        rate: int,
        voice_sounds: Integers,
        pool: Executor,
    ) -> None:
        self._recipes, self._recordings, self._rate = recipes, recordings, rate
        self._voice_sounds, self._pool = voice_sounds, pool
        self.methods: dict[int, str] = {}
        self._sounds: dict[int, Future[Sound]] = {}  # both finished sounds and those being made
        self._sizes: dict[int, int] = {}  # the bytes that each finished sound counts towards the cap
        self._prefetch_queue: deque[int] = deque()
        self._urgent: set[int] = set()
        self._prefetcher: Future[None] | None = None
        self._spiller = SoundSpiller(CAP_BYTES)
        self._lock = threading.Lock()
        last_voice = np.zeros(voice_sounds.max(initial=0) + 1, np.int64)
        np.maximum.at(last_voice, voice_sounds, np.arange(len(voice_sounds)))
        self._last_voice: list[int] = last_voice.tolist()  # the last voice that uses each sound

    def fetch(self, playing: list[int], next_voice: int) -> dict[int, Future[Sound]]:
        """Return a future for each transposed sample in `playing`, and start rendering any uncached one.

        `next_voice` is the index of the first voice that has not started. The sounds of the voices from there
        on decide what is evicted and what is prefetched.
        """
        upcoming = dict.fromkeys(self._voice_sounds[next_voice : next_voice + _PREFETCH_VOICES].tolist())
        with self._lock:
            self._spiller.release_pages()
            self._evict(self._sizes.keys() - playing, upcoming, next_voice)
            missing = [*filter(self._claim, playing)]
        for number in missing:
            self._pool.submit(self._make_claimed, number)
        if isinstance(self._pool, ThreadPoolExecutor):
            self._start_prefetching(upcoming, next_voice)
        return {number: self._sounds[number] for number in playing}

    def stop_prefetching(self) -> None:
        """Stop rendering samples in advance, so that the thread pool can shut down promptly."""
        with self._lock:
            self._prefetch_queue.clear()

    def _evict(self, idle: set[int], upcoming: dict[int, None], next_voice: int) -> None:
        """Drop the `idle` sounds that no later voice needs, and evict others until the cache fits its cap.

        `upcoming` lists the sounds of the coming voices in order. The sound that is needed last goes first.
        """
        total_bytes = sum(self._sizes.values())
        expired = [number for number in idle if self._last_voice[number] < next_voice]
        evictable = [*(idle - upcoming.keys()), *reversed(upcoming)] if total_bytes > CAP_BYTES else []
        for number in expired + evictable:
            if number not in idle or number not in self._sounds:
                continue
            is_expired = self._last_voice[number] < next_voice
            if is_expired or (total_bytes > CAP_BYTES and self._sizes.get(number)):
                total_bytes -= self._sizes.pop(number)
                sound = self._sounds.pop(number).result()
                # A sound that is needed again is quicker to read back from disk than to make again.
                if not is_expired and (spilled := self._spiller.spill_if_room(sound)):
                    self._sounds[number] = Future()
                    self._sounds[number].set_result(spilled)
                    self._sizes[number] = 0

    def _start_prefetching(self, upcoming: dict[int, None], next_voice: int) -> None:
        """Queue the uncached `upcoming` transposed samples, and make sure that a thread is rendering them.

        A second thread would mostly wait for Python's global lock, which the voices do not need.
        """
        with self._lock:
            self._prefetch_queue = deque(number for number in upcoming if number not in self._sounds)
            self._urgent = set(self._voice_sounds[next_voice : next_voice + _URGENT_VOICES].tolist())
        if self._prefetch_queue and (self._prefetcher is None or self._prefetcher.done()):
            self._prefetcher = self._pool.submit(self._prefetch)

    def _prefetch(self) -> None:
        """Render the queued transposed samples in advance, until the queue is empty or the cache is full."""
        while True:
            with self._lock:
                if not self._prefetch_queue:
                    return
                share = _URGENT_SHARE if self._prefetch_queue[0] in self._urgent else _PREFETCH_SHARE
                if sum(self._sizes.values()) > share * CAP_BYTES:
                    return
                claimed = self._claim(number := self._prefetch_queue.popleft())
            if claimed:
                self._make_claimed(number)

    def _claim(self, number: int) -> bool:
        """Reserve a cache entry for a sound that the caller will render, and return whether that succeeded.

        It fails if the sound is cached already, or is being rendered.
        """
        return self._sounds.setdefault(number, future := Future[Sound]()) is future

    def _make_claimed(self, number: int) -> None:
        """Render the sound for a reserved cache entry, and put the sound or the error into its future."""
        future = self._sounds[number]
        try:
            sound = self._make(number)
        except Exception as error:  # it is raised where the sound is played
            future.set_exception(error)
        else:
            with self._lock:
                future.set_result(sound)
                self._sizes[number] = sound.audio.nbytes

    def _make(self, number: int) -> Sound:
        """Render a transposed sample, or reuse it from an earlier render, and return it.

        Faults in its recording are passed on as warnings, and a large result may be moved to disk.
        """
        recipe, recordings = self._recipes[number], self._recordings
        make = partial(make_sound, recipe, recordings, self._rate)
        shared = recordings.process_wide and recipe.fit != FitName.STRETCH
        sound = _PROCESS_SOUNDS.get((recipe.key, self._rate, recordings.edits), make) if shared else make()
        for fault in sound.faults:
            recordings.warn(fault)
        self.methods[number] = sound.method
        with self._lock:
            return self._spiller.admit(number, sound)
