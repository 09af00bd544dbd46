"""The bank keys `dynamics`, `vibrato` and `vary`: how notes are played, and how repeated ones differ.

A dynamic is on the scale of MIDI velocity, and chooses the timbre.
"""

import numpy as np

from sampler.bank import Instrument, Zone
from sampler.bank.params import LINEAR, SILENT_DB, Modulator, ModulatorSource, concave, make_curve
from sampler.dsp import Floats, Integers
from sampler.engine.voice.records import Records
from sampler.midi import Control, key_to_hz
from sampler.song import Song

# A dynamics controller at 0 is as loud as this fraction of full velocity, which is 24 dB down. A judgement.
_SOFTEST = 0.25
_ATTENUATION_CURVE = make_curve(lambda x: concave((1 - _SOFTEST) * (1 - x)))
_AS_RECORDED_VIBRATO = 64.0  # the value at which a controller leaves the vibrato as it was recorded
_ADDED_CENTS = 50.0  # the modulation wheel's usual depth
_UPPER_HALF = make_curve(lambda x: max(127 * x - _AS_RECORDED_VIBRATO, 0) / (127 - _AS_RECORDED_VIBRATO))
# These say how much a note may differ under `vary: 1`. They are judgements.
_DETUNE_CENTS = 20.0  # how far sharp or flat it starts
_DETUNE_PERIODS = 30  # it settles on its pitch in this many periods
_DETUNE_S = (0.1, 0.4)  # the shortest and the longest time for that
_LEVEL_DB = 1.5  # how much louder or softer it is
_DYNAMIC_DROP = 16.0  # how much lower its dynamic is, which makes it darker
# These are the fractional parts of the golden ratio and of the square roots of 2 and 3. The multiples of
# each, modulo 1, fill the range evenly and never land near the previous value.
_SEQUENCE_STEPS = (0.6180340, 0.4142136, 0.7320508)


def replaces_velocity(instrument: Instrument) -> bool:
    """Return whether an instrument's `dynamics` controller takes the place of the velocity.

    Volume and expression do not. They scale the velocity's dynamic, as they scale its level.
    """
    return instrument.dynamics not in (None, Control.VELOCITY, Control.VOLUME, Control.EXPRESSION)


def start_values(instrument: Instrument) -> dict[int, float]:
    """Return the values that an instrument gives its controls until the song sets them."""
    own = {instrument.dynamics: 127.0} if instrument.dynamics and replaces_velocity(instrument) else {}
    vibrato = {instrument.vibrato_control: _AS_RECORDED_VIBRATO} if instrument.vibrato_control else {}
    return vibrato | own | dict(instrument.controls)


def with_dynamics(instrument: Instrument, zone: Zone) -> tuple[Modulator, ...]:
    """Return a zone's modulators, plus those by which velocity or a controller sets a note's intensity.

    The instrument's `dynamics` says which of them does. A controller that replaces the velocity also sets the
    level, and loses its usual modulators.
    """
    control = instrument.dynamics
    if control is None:
        return zone.modulators
    if replaces_velocity(instrument):
        others = (m for m in zone.modulators if not m.sources or m.sources[0].control != control)
        level = Modulator("attenuation_db", SILENT_DB, (ModulatorSource(control, _ATTENUATION_CURVE),))
        return (*others, level, Modulator("dynamic", 1, (ModulatorSource(control),)))
    scaled = () if control == Control.VELOCITY else (ModulatorSource(control, LINEAR),)
    return (*zone.modulators, Modulator("dynamic", 1, (ModulatorSource(Control.VELOCITY), *scaled)))


def with_vibrato(instrument: Instrument, modulators: tuple[Modulator, ...]) -> tuple[Modulator, ...]:
    """Return `modulators` with those added by which a controller scales the recorded vibrato, if any does.

    That controller no longer adds the LFO's vibrato, except that the upper half of its range gives one to a
    recording that has none.
    """
    control = instrument.vibrato_control
    if control is None:
        return modulators
    others = (m for m in modulators if m.target != "lfo1_pitch_cents" or control not in dict(m.sources))
    share = Modulator("vibrato", 1 / _AS_RECORDED_VIBRATO, (ModulatorSource(control),))
    return (
        *others,
        share,
        Modulator("added_vibrato_cents", _ADDED_CENTS, (ModulatorSource(control, _UPPER_HALF),)),
    )


def loudest_dynamic(song: Song, instrument: Instrument, which: Integers) -> Integers:
    """Return the highest playing intensity that each note in `which` reaches, as a velocity from 1 to 127.

    It comes from the velocity and the instrument's `dynamics` controller, and picks the velocity layer. The
    highest is used because a filter can make a loud recording soft, but would make a soft one noisy.
    """
    velocities: Integers = song.notes["velocity"][which]
    control = instrument.dynamics
    if control is None or control == Control.VELOCITY:
        return velocities
    notes, loudest = song.notes[which], velocities.astype(np.float64)
    for channel in np.unique(notes["channel"]).tolist():
        if (channel, control) in song.curves:
            own, times_s = notes["channel"] == channel, song.curves[channel, control].times_s
            values = song.control(
                channel, control, np.r_[-np.inf, times_s, np.inf], start_values(instrument).get(control)
            )
            first = np.searchsorted(times_s, notes["start_s"][own], "right")
            last = np.maximum(np.searchsorted(times_s, notes["end_s"][own]), first)
            peaks = np.maximum.reduceat(values, np.column_stack([first, last + 1]).ravel())[::2]
            loudest[own] = peaks if replaces_velocity(instrument) else loudest[own] * peaks / 127
    return np.clip(np.rint(loudest), 1, 127).astype(np.int64)


def dynamic_offsets(song: Song, instrument: Instrument, voices: Records) -> Floats:
    """Return the offset to add to each voice's dynamic, which is its playing intensity on the velocity scale.

    On a channel that never sends the `dynamics` controller, the offset makes the dynamic equal the velocity.
    Elsewhere it is 0.
    """
    sent = [channel for channel, control in song.curves if control == instrument.dynamics]
    by_velocity = replaces_velocity(instrument) & ~np.isin(voices["channel"], sent)
    start = start_values(instrument).get(instrument.dynamics or 0, 0)
    return np.where(by_velocity, voices["velocity"] - start, 0.0)


def apply_variation(voices: Records, repeats: Integers, amounts: Floats) -> None:
    """Vary the starting pitch, the level and the brightness of each voice in place, so that repeats differ.

    A note starts a little sharp or flat, and then settles. `repeats` counts the earlier notes of each voice's
    channel and key. `amounts` holds each voice's `vary`, from 0 to 1.
    """
    # The arbitrary factor 3.7 starts each key at a different point of the sequences.
    detune, level, darkness = (np.modf((repeats + 3.7 * voices["key"]) * step)[0] for step in _SEQUENCE_STEPS)
    voices["gain_db"] += amounts * _LEVEL_DB * (2 * level - 1)
    voices["dynamic"] -= amounts * _DYNAMIC_DROP * darkness
    # A voice with a portamento or a slur keeps the glide that it has.
    detuned = (amounts > 0) & (voices["glide_cents"] == 0) & (voices["previous"] < 0)
    periods_s = 2 ** (-voices["key"] / 12) / key_to_hz(0)
    voices["glide_cents"][detuned] = (amounts * _DETUNE_CENTS * (2 * detune - 1))[detuned]
    voices["glide_s"][detuned] = np.clip(_DETUNE_PERIODS * periods_s, *_DETUNE_S)[detuned]
