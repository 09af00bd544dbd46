"""The check that new settings do no harm on the keys that an instrument really plays.

The probe notes are a small sample. A bank's entry covers the whole keyboard, where a recording may be
transposed by several octaves.
"""

from collections.abc import Iterable

import numpy as np

from sampler.bank import Instrument
from sampler.comparison.measures import detuning, measure_note
from sampler.comparison.probes import BASELINE, Change, Probe
from sampler.comparison.usage import VELOCITY, playable_keys, solo_bank
from sampler.comparison.verdict import TIE_POINTS
from sampler.dsp import Planar
from sampler.dsp.arrays import excerpt
from sampler.engine.plan.instruments import method_of, with_method
from sampler.engine.plan.regions import make_region
from sampler.engine.render import render
from sampler.engine.sound.fits import FitName
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.midi import key_to_hz, note_name
from sampler.song import Song
from sampler.threads import lazy

# All of these are judgements.
_MAX_CENTS = 3.5  # new settings may put a key this much further out of tune, which is too little to hear
# That limit must not keep a much worse method. Nor does it suit a change from plain resampling, which plays
# another stretch of the recording in the same time, whose pitch differs a little.
_LARGE_GAIN_POINTS, _MAX_CENTS_FOR_LARGE_GAIN = 5.0, 25.0
_RATE = 16_000  # of the notes whose tuning is measured; it holds every fundamental, and is quick to render
_NOTE_S, _STEP_S = 0.8, 1.0  # the length of those notes, and the time from one to the next
_SCORED_KEYS, _SCORED_S = 10, 0.5  # the number and the length of the notes that are scored


class KeyboardCheck:
    """A comparison of an instrument, on all of its keys and on `song_keys`, with changed copies of it."""

    def __init__(self, instrument: Instrument, song_keys: Iterable[int], recordings: RecordingCache) -> None:
        self._instrument, self._recordings = instrument, recordings
        self._keys = sorted({*playable_keys(instrument), *song_keys})
        self._max_cents: dict[str, float] = {}  # for the methods that have a wider limit

    def find_harm(self, method: str, gain: float = 0) -> str | None:
        """Return what `method` would do worse than the instrument's own, or None if nothing.

        It must not score more than a point worse over the keyboard, or put any key further out of tune.
        `gain` is the number of points by which it is better on the probe notes.
        """
        losses = []
        for index in np.unique(np.linspace(0, len(self._keys) - 1, _SCORED_KEYS).round()).astype(int):
            if probe := self._probe(self._keys[index]):
                new, old = (probe.play(m)[0] for m in (method, method_of(self._instrument)))
                losses.append(
                    measure_note(new, probe.ideal)["score"] - measure_note(old, probe.ideal)["score"]
                )
        loss = float(np.mean(losses or [0]))
        if loss > TIE_POINTS:
            return f"is {loss:.1f} points worse over the whole keyboard"
        if gain > _LARGE_GAIN_POINTS or method_of(self._instrument) == BASELINE:
            self._max_cents[method] = _MAX_CENTS_FOR_LARGE_GAIN
        return self.find_detuning(with_method(self._instrument, method))

    def find_detuning(self, changed: Instrument) -> str | None:
        """Return a clause that names the key that `changed` puts furthest out of tune, or None if none."""
        further = np.subtract(self._detunings(changed), self._own_detunings)
        worst = int(further.argmax())
        if further[worst] <= self._max_cents.get(method_of(changed), _MAX_CENTS):
            return None
        return f"puts {note_name(self._keys[worst])} {further[worst]:.0f} cents further out of tune"

    def _probe(self, key: int) -> Probe | None:
        """Return a probe note that makes the change that a key makes to its recording, if it has one."""
        zones = [
            z for z in self._instrument.zones if key in z.keys and z.trigger == "attack" and z["end"] > 0
        ]
        if not zones:
            return None
        zone = min(zones, key=lambda zone: VELOCITY not in zone.velocities)
        region = make_region(self._instrument, zone, self._recordings)
        semitones = 0 if region.timing_follows_key else (zone.cents(key) - zone.reference_cents) / 100
        change = Change(_SCORED_S, semitones, 2 if region.fit == FitName.STRETCH else 1)
        return Probe(self._instrument, zone, change, self._recordings)

    def _play_keys(self, instrument: Instrument) -> list[Planar]:
        """Render one plain note on each key, each cut off before the next."""
        song = Song.from_notes(
            [(n * _STEP_S, n * _STEP_S + _NOTE_S, key, VELOCITY) for n, key in enumerate(self._keys)]
        )
        notes = song.notes.copy()
        notes["cut_s"] = notes["end_s"]
        bank = solo_bank(instrument.with_changes(phrasing=0.0, legato=False, vary=0.0))
        audio = render(song.with_notes(notes), bank, _RATE, dry=True, mono=True, jobs=1, warn=lambda _: None)
        starts = np.rint(notes["start_s"] * _RATE).astype(int).tolist()
        return [excerpt(audio[None], start, start + round(_NOTE_S * _RATE)) for start in starts]

    @lazy
    def _resampled(self) -> list[Planar]:
        """The notes by plain resampling, which are in tune."""
        return self._play_keys(with_method(self._instrument, BASELINE))

    @lazy
    def _own_detunings(self) -> list[float]:
        is_resampled = method_of(self._instrument) == BASELINE
        return [0.0] * len(self._keys) if is_resampled else self._detunings(self._instrument)

    def _detunings(self, instrument: Instrument) -> list[float]:
        fundamentals = (key_to_hz(key) / _RATE for key in self._keys)
        return list(map(detuning, self._play_keys(instrument), self._resampled, fundamentals))
