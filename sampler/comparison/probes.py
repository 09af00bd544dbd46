"""The tasks of a comparison, and the probe notes on which each method is measured at them."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sampler.bank import Instrument, Zone
from sampler.comparison.measures import RATE, IdealNote
from sampler.dsp import Integers, Planar
from sampler.dsp.arrays import excerpt
from sampler.dsp.resample import resample
from sampler.engine.plan.instruments import with_method
from sampler.engine.plan.regions import make_region
from sampler.engine.plan.triggers import match_zones
from sampler.engine.sound.fits import FitName
from sampler.engine.sound.maker import Recipe
from sampler.engine.sound.recording import SamplePoints
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.engine.sound.transposer import Transposer
from sampler.song import Song
from sampler.tsm.auto import NOTE_FRAME_MS

BASELINE = "none"  # resampling with no TSM, which is always measured for comparison


class Change(NamedTuple):
    """What a probe note asks of a method."""

    seconds: float  # how much of the recording is used
    semitones: float = 0  # the transposition
    factor: float = 1  # how many times as long the note becomes


# The changes of each task. All are judgements. Transposing covers an octave each way.
TASKS = {
    "transpose": tuple(map(Change, (1.2, 0.5, 1.2, 0.5, 0.8, 0.8), (-7, 3, 7, -3, 12, -12))),
    "lengthen": (Change(0.8, factor=2), Change(0.5, factor=4), Change(0.5, factor=2), Change(0.4, factor=4)),
    "shorten": (Change(1.2, factor=1 / 2), Change(1.6, factor=1 / 4), Change(0.8, factor=1 / 2)),
}
# Drums are retuned but do not play melodies, so they are transposed by small steps.
_RETUNINGS = tuple(map(Change, (0.8, 0.5, 0.8, 0.5, 0.5, 0.5), (-1, 2, 1, -2, 1, -1)))
_MOST_PLAYED = 6  # with a song, the probes use this many of its recordings
_SNAP_SEMITONES = 2  # a probe moves this far, to reach a key of which the bank has a real recording


class Probe:
    """One test note: a zone's recording, a change to make to it, and the ideal result.

    `real` is a zone whose recording has the probe's new pitch, if there is one.
    """

    def __init__(
        self,
        instrument: Instrument,
        zone: Zone,
        change: Change,
        recordings: RecordingCache,
        real: Zone | None = None,
    ) -> None:
        self.instrument, self.zone, self.change, self.real = instrument, zone, change, real
        # The transposition at which the recording has its own pitch and timing, and the probe's.
        follows_key = make_region(instrument, zone, recordings).timing_follows_key
        self._own_cents = zone.cents(zone.keys.start) if follows_key else zone.reference_cents
        self._cents = self._own_cents + 100 * change.semitones
        self._fit = make_recipe(instrument, zone, self._cents, self._own_cents, recordings).make_fit(
            recordings
        )
        own_speed = self._speed(self._own_cents)
        self._source = self._fit.source(max(round(change.seconds * RATE * own_speed), 1))
        frames = max(round(self._source.shape[1] / own_speed * change.factor), 1)
        reference = resample(self._source, self._speed(self._cents))
        self.ideal = IdealNote(excerpt(reference, 0, max(reference.shape[1], 1)), frames)
        # These features are measured once for all methods, so they must not count as one method's time.
        features = self._fit.recording.features
        _ = (features.period, features.onsets, features.steadiest_frame_ms(NOTE_FRAME_MS))

    def _speed(self, cents: float) -> float:
        """Return the frames of the recording that resampling by `cents` reads for each frame of output."""
        return float(2 ** (cents / 1200) * self._fit.recording.rate / RATE)

    def original(self, frames: int) -> Planar:
        """Return the first `frames` frames of the recording, at its own pitch and with no TSM."""
        recording, speed = self._fit.recording, self._speed(self._own_cents)
        onset = recording.segments.onset if self._fit.name == FitName.SUSTAIN else 0
        audio = recording.first(onset + round(frames * speed) + 1)[:, onset:]
        return excerpt(resample(audio, speed), 0, frames)

    def play(self, method: str) -> tuple[Planar, float]:
        """Return the note as `method` makes it, and the processor time that this took in seconds.

        The baseline only resamples. So its transposed note has the wrong timing, and its longer or shorter
        note has the wrong pitch.
        """
        fit, source, frames = self._fit, self._source, self.ideal.frames
        instrument, stretches = with_method(self.instrument, method), self.change.factor != 1
        transpose = Transposer(instrument, fit.recording, RATE, self._cents, self._own_cents)
        if not stretches and (method == BASELINE or fit.recording.is_bare_waveform):
            # Without TSM, a higher note uses more of the recording in the same time.
            source = fit.source(round(frames / transpose.scale) + 1)
        began = time.thread_time()
        if stretches and method == BASELINE:
            note = resample(source, source.shape[1] / frames)
        else:
            note = transpose(source, frames * stretches, first=fit.onset)
        return excerpt(note, 0, frames), time.thread_time() - began


def make_recipe(
    instrument: Instrument, zone: Zone, cents: float, reference_cents: float, recordings: RecordingCache
) -> Recipe:
    """Return the recipe of a zone's recording transposed by `cents`, with its recorded timing and no tail."""
    fit = make_region(instrument, zone, recordings).fit
    fit = FitName.DECAY if fit == FitName.STRETCH else fit
    return Recipe(instrument, zone, fit, False, SamplePoints.of(zone), cents, reference_cents, 1, 0)


def choose_zones(instrument: Instrument, song: Song | None, notes: Integers) -> list[Zone]:
    """Return the zones on which to test an instrument, from low to high, with one for each recording.

    These are the six that the `notes` of the song play most. If they play none, all are returned.
    """
    uses = Counter(
        {zone: len(matched) for zone, matched in match_zones(song, instrument, notes)} if song else {}
    )
    playable = [zone for zone in instrument.zones if zone.trigger == "attack" and zone["end"] > 0]
    played = [zone for zone, _ in uses.most_common() if zone in playable]
    by_sample: dict[object, Zone] = {}
    for zone in played or playable or instrument.zones:
        by_sample.setdefault(zone.sample, zone)
    return sorted(list(by_sample.values())[: _MOST_PLAYED if played else None], key=lambda z: z.keys.start)


def make_probes(
    instrument: Instrument, zones: Sequence[Zone], task: str, recordings: RecordingCache
) -> list[Probe]:
    """Return the probe notes of one task, spread evenly over `zones`."""
    changes = _RETUNINGS if instrument.drums and task == "transpose" else TASKS[task]
    probes = []
    for n, change in enumerate(changes):
        # Divide the zones into one equal run for each probe, and take the middle of the nth run.
        zone = zones[(2 * n + 1) * len(zones) // (2 * len(changes))]
        if real := _nearby_recording(instrument, zone, change.semitones):
            change = change._replace(semitones=_own_key(instrument, real) - _own_key(instrument, zone))
        probes.append(Probe(instrument, zone, change, recordings, real))
    return probes


def _own_key(instrument: Instrument, zone: Zone) -> float:
    """Return the fractional MIDI key at which a zone's recording has its own pitch and timing."""
    return instrument.recorded_key(zone) + zone.reference_cents / 100


def _nearby_recording(instrument: Instrument, zone: Zone, semitones: float) -> Zone | None:
    """Return the zone of another recording, played alike, that lies about `semitones` from this one."""
    if instrument.drums or not semitones or zone["key_cents"] != 100:
        return None
    wanted = _own_key(instrument, zone) + semitones
    distances = {
        other: abs(_own_key(instrument, other) - wanted)
        for other in instrument.zones
        if other.sample is not zone.sample
        and other.articulation == zone.articulation
        and (other["key_cents"], other["pan"]) == (100, zone["pan"])
        and other["end"] > 0
        and zone.velocities
        and zone.velocities[len(zone.velocities) // 2] in other.velocities
    }
    nearest = min(distances, key=distances.__getitem__, default=None)
    # Half a semitone more allows for the recordings' tuning. The probe must stay well away from its source.
    limit = min(_SNAP_SEMITONES, abs(semitones) / 3) + 0.5
    return nearest if nearest and distances[nearest] <= limit else None
