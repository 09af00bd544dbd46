"""`dynamics` and `vary`: how hard each note is played, and how one stroke differs from the last."""

import numpy as np

from sampler.bank import Instrument, Zone
from sampler.bank.params import LINEAR, SILENT_DB, Modulator, Source, concave, make_curve
from sampler.dsp import Floats, Integers
from sampler.engine.voice.records import Records
from sampler.midi import Control, key_to_hz
from sampler.song import Song

_SOFTEST = 0.25  # the share of full velocity that a controller at 0 is as loud as
_QUIETER = make_curve(lambda x: concave((1 - _SOFTEST) * (1 - x)))
_SCOOP_CENTS, _SCOOP_PERIODS, _SCOOP_S = 20.0, 30, (0.1, 0.4)
_LEVEL_DB, _DARKER = 1.5, 16.0
# Steps by which a sequence fills its range evenly, and never lands near its last value.
_STEPS = (0.6180340, 0.4142136, 0.7320508)


def takes_over(instrument: Instrument) -> bool:
    """Whether a controller stands in for the velocity. Volume and expression scale it, as they do its
    level."""
    return instrument.dynamics not in (None, Control.VELOCITY, Control.VOLUME, Control.EXPRESSION)


def start_values(instrument: Instrument) -> dict[int, float]:
    """Of the instrument's controls, until the song sets them."""
    own = {instrument.dynamics: 127.0} if instrument.dynamics and takes_over(instrument) else {}
    return own | dict(instrument.controls)


def with_dynamics(instrument: Instrument, zone: Zone) -> tuple[Modulator, ...]:
    control = instrument.dynamics
    if control is None:
        return zone.modulators
    if takes_over(instrument):
        others = (m for m in zone.modulators if not m.sources or m.sources[0].control != control)
        level = Modulator("attenuation_db", SILENT_DB, (Source(control, _QUIETER),))
        return (*others, level, Modulator("dynamic", 1, (Source(control),)))
    scaled = () if control == Control.VELOCITY else (Source(control, LINEAR),)
    return (*zone.modulators, Modulator("dynamic", 1, (Source(Control.VELOCITY), *scaled)))


def loudest_dynamic(song: Song, instrument: Instrument, which: Integers) -> Integers:
    """The velocity that chooses each note's layer. It is the most that the note reaches, since a filter can
    make a loud take soft, but would make a soft one noisy."""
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
            loudest[own] = peaks if takes_over(instrument) else loudest[own] * peaks / 127
    return np.clip(np.rint(loudest), 1, 127).astype(np.int64)


def own_dynamic(song: Song, instrument: Instrument, voices: Records) -> Floats:
    """What each voice adds to its modulators' dynamic. A channel that never sends the controller goes by
    velocity."""
    sent = [channel for channel, control in song.curves if control == instrument.dynamics]
    by_velocity = takes_over(instrument) & ~np.isin(voices["channel"], sent)
    start = start_values(instrument).get(instrument.dynamics or 0, 0)
    return np.where(by_velocity, voices["velocity"] - start, 0.0)


def vary(voices: Records, strokes: Integers, amounts: Floats) -> None:
    """A stroke comes in a little sharp or flat and settles, and has its own level and brightness.

    `strokes` counts each voice's note among those of its key.
    """
    scoop, level, darkness = (np.modf((strokes + 3.7 * voices["key"]) * step)[0] for step in _STEPS)
    voices["gain_db"] += amounts * _LEVEL_DB * (2 * level - 1)
    voices["dynamic"] -= amounts * _DARKER * darkness
    struck = (amounts > 0) & (voices["glide_cents"] == 0) & (voices["previous"] < 0)
    periods_s = 2 ** (-voices["key"] / 12) / key_to_hz(0)
    voices["glide_cents"][struck] = (amounts * _SCOOP_CENTS * (2 * scoop - 1))[struck]
    voices["glide_s"][struck] = np.clip(_SCOOP_PERIODS * periods_s, *_SCOOP_S)[struck]
