"""Find by measurement which velocities and keys of a zone need samples of their own.

A sample may stand in for another note if no third-octave band then differs by more than a tolerance.
"""

from collections.abc import Sequence
from functools import cache, partial
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from sampler.authoring.export.bands import PowerSpectrum, power_spectrum, transform, worst_error_db
from sampler.authoring.export.keymap import KeymapNote, playable_keys
from sampler.authoring.export.player import RenderedNote, ZonePlayer
from sampler.dsp import Floats
from sampler.engine.sound.timbre import AS_RECORDED

# The tolerances are chosen so that, with the loop's, benchmarks/export.py finds no band 2 dB out.
_KEY_DB, _LAYER_DB, _BLEND_DB = 0.9, 1.0, 0.5
# The remaining values are judgements.
_OWN_KEYS = 12  # an instrument's own range reaches at least this far from the middle of its recordings
_FAR_DB_PER_KEY = (
    0.4  # the tolerance grows by this for each key beyond that range, as those are seldom played
)
# Resampling also changes the speed of an attack or a vibrato, which a spectrum does not show. A semitone, or
# 6%, counts as this error.
_SPEED_DB = 0.5
_QUICK_ATTACK_S = 0.05  # the speed of an envelope's attack does not count if it is shorter than this
_PROBE_S = 0.5  # the length of the notes on which velocities are compared
_PROBE_VELOCITIES = (16, 28, 40, 52, 64, 76, 88, round(AS_RECORDED), 114)
_MAX_BLENDED_LAYERS = 4
_PART_NOTES = 9  # the most keys that one task measures, in a zone that needs many samples


class VelocityLayer(NamedTuple):
    """The velocity at which one layer is rendered, and the velocities at which it plays."""

    velocity: int
    velocities: range
    weights: tuple[float, ...] = ()  # its gain at each of `velocities`, if it is crossfaded with other layers


def choose_layers(player: ZonePlayer, notes: Sequence[KeymapNote]) -> list[VelocityLayer]:
    """Return the fewest velocity layers that can replace those of a zone's `notes`, the loudest first."""
    layers = sorted({VelocityLayer(n.velocity, n.velocities) for n in notes}, key=lambda n: -n.velocity)
    if len(layers) == 1:
        return layers
    key = min((note.key for note in notes), key=lambda key: abs(key - player.zone["root"]))
    probe_s = min(_PROBE_S + (player.plan.steady_from_s or 0), player.plan.length_s)
    if player.plan.region.instrument.dynamics is not None:
        velocities = range(layers[-1].velocities.start, layers[0].velocities.stop)
        return _blended_layers(player, key, probe_s, velocities, min(len(layers), _MAX_BLENDED_LAYERS))
    probes = player.play(key, [layer.velocity for layer in layers], probe_s)
    bands = [power_spectrum(probe.held, steady=False).bands() for probe in probes]
    kept, kept_bands = layers[:1], bands[0]
    for layer, layer_bands in zip(layers[1:], bands[1:], strict=True):
        if worst_error_db(kept_bands, layer_bands) <= _LAYER_DB:
            kept[-1] = kept[-1]._replace(velocities=range(layer.velocities.start, kept[-1].velocities.stop))
        else:
            kept, kept_bands = [*kept, layer], layer_bands
    return kept


def _blended_layers(
    player: ZonePlayer, key: int, probe_s: float, velocities: range, most: int
) -> list[VelocityLayer]:
    """Return the fewest layers whose linear crossfades give a zone's timbre at all its `velocities`.

    Under `dynamics`, the engine itself crossfades versions of one recording that are in phase. So two or
    three layers can give every velocity.
    """
    first = min(max(velocities[0], _PROBE_VELOCITIES[0]), velocities[-1])
    probed = sorted({first, *(v for v in _PROBE_VELOCITIES if v in velocities), velocities[-1]})
    spectra, sizes = zip(*(transform(n.held, False) for n in player.play(key, probed, probe_s)), strict=True)

    @cache
    def shared_power(a: int, b: int) -> Floats:
        return PowerSpectrum.of_bins((spectra[a] * spectra[b].conj()).real.sum(axis=0), sizes[0]).bands()

    def weights(chosen: Sequence[int], at: Sequence[int]) -> Floats:
        """Return the gain of each chosen probe at each of the velocities `at`."""
        return np.array([np.interp(at, [probed[n] for n in chosen], row) for row in np.eye(len(chosen))])

    def error_db(chosen: Sequence[int]) -> float:
        gains = weights(chosen, probed)
        products = np.array([[shared_power(*sorted((a, b))) for b in chosen] for a in chosen])
        blends = np.einsum("av,bv,abf->vf", gains, gains, products).clip(0)
        return worst_error_db(blends, np.array([shared_power(n, n) for n in range(len(probed))]))

    for count in range(1, min(most, len(probed)) + 1):
        # Rounding lets equally good choices tie, so that every zone of an instrument makes the same one.
        best = min(combinations(range(len(probed)), count), key=lambda chosen: round(error_db(chosen), 1))
        if error_db(best) <= _BLEND_DB:
            break
    layers = []
    for n, gains in zip(best, weights(best, velocities), strict=True):
        start, *_, last = np.flatnonzero(gains).repeat(2).tolist()
        curve = tuple(gains[start : last + 1].tolist()) if len(best) > 1 else ()
        layers.append(VelocityLayer(probed[n], velocities[start : last + 1], curve))
    return layers[::-1]


def divide_keys(player: ZonePlayer, notes: Sequence[KeymapNote]) -> list[range]:
    """Divide a zone's keys into parts that can be measured apart, on different cores and in less memory.

    Each part has some of the zone's `notes`. A zone that one sample might cover stays whole.
    """
    loudest = max(note.velocity for note in notes)
    starts = sorted(note.keys.start for note in notes if note.velocity == loudest)
    cuts = starts[_PART_NOTES::_PART_NOTES] if _keeps_timing(player) else []
    return [range(*ends) for ends in pairwise([player.zone.keys.start, *cuts, player.zone.keys.stop])]


def choose_keys(
    player: ZonePlayer, velocities: Sequence[int], part: range, recorded: range, most: int
) -> tuple[list[tuple[int, range, list[RenderedNote]]], bool]:
    """Return the keys that need samples in a `part` of a zone, each with the keys it plays and its audio.

    One sample starts with all the keys. The span of keys with the largest error is then split, until each is
    within the tolerance or there are `most` spans. `recorded` is the range of the instrument's recordings.
    The first of `velocities` decides. The second result says whether `most` was too few.
    """
    zone, speed_db = player.zone, _SPEED_DB * _keeps_timing(player)
    play = cache(partial(player.play_whole, velocities=velocities))
    middle = recorded[len(recorded) // 2]
    own = range(min(recorded.start, middle - _OWN_KEYS), max(recorded.stop, middle + _OWN_KEYS + 1))

    def sampled_key(span: range) -> int:
        """Return a span's middle key, and of two middle keys the one that is nearer to the root."""
        keys = [key for key in span if key in own] or span
        return min(keys[(len(keys) - 1) // 2], keys[len(keys) // 2], key=lambda key: abs(key - zone["root"]))

    def error(key: int, sampled: int) -> float:
        """Return the error of playing `key` from the sample of another, as a multiple of the tolerance."""
        semitones = (key - sampled) * zone["key_cents"] / 100
        tolerance_db = _KEY_DB + _FAR_DB_PER_KEY * max(own[0] - key, key - own[-1], 0)
        error_db, speed = speed_db * abs(semitones), 2 ** (semitones / 12)
        if error_db <= tolerance_db and key != sampled:
            # A note that dies away has less energy if it is played faster.
            got = play(sampled)[0].spectrum.bands(speed) / (1 if player.plan.steady_from_s else speed)
            error_db = max(error_db, worst_error_db(got, play(key)[0].spectrum.bands()))
        return error_db / tolerance_db

    @cache
    def span_error(span: range) -> float:
        """Return the first error that is too large at the ends of a span or of its part in `own`, or 0."""
        sampled, near = sampled_key(span), [key for key in span if key in own]
        ends = sorted({span[0], span[-1], *near[:1], *near[-1:]}, key=lambda key: key not in own)
        return next((found for key in ends if (found := error(key, sampled)) > 1), 0.0)

    playable = playable_keys(zone, recorded)
    spans = [range(max(part.start, playable.start), min(part.stop, playable.stop))]
    while span_error(worst := max(spans, key=span_error)) and len(spans) < most:
        edges = [key for key in (own.start, own.stop) if key in worst[1:]]
        at, cut = spans.index(worst), [*edges, worst[len(worst) // 2]][0]
        spans[at : at + 1] = range(worst.start, cut), range(cut, worst.stop)
    ends = pairwise([part.start, *(span.start for span in spans[1:]), part.stop])
    chosen = [(key, range(*end), play(key)) for key, end in zip(map(sampled_key, spans), ends, strict=True)]
    return chosen, bool(span_error(worst))


def _keeps_timing(player: ZonePlayer) -> bool:
    """Return whether anything in a zone's notes has the same speed on every key, unlike a resampled note."""
    region, zone = player.plan.region, player.zone
    depths = ("lfo1_pitch_cents", "lfo2_pitch_cents", "lfo2_cutoff_cents", "lfo2_gain_db", "env1_pitch_cents")
    return bool(
        (region.time_scaled and not region.timing_follows_key)
        or region.instrument.chorus
        or any(zone[depth] for depth in depths)
        or zone["amp_delay_s"] + zone["amp_attack_s"] > _QUICK_ATTACK_S
    )
