"""How the players of each family of instruments shape their notes, and which instruments are phrased.

The reed, flute and bowed styles were fitted to the real phrases that docs/measurements.md names.
Brass, voices and sections had no such data, so theirs are judgements made from the others.
"""

from typing import NamedTuple

import numpy as np

from sampler.bank import Instrument
from sampler.bank.families import Family, family_of_name, family_of_program, is_unphrased
from sampler.dsp import Integers
from sampler.song import Song


class Style(NamedTuple):
    """The numbers in the rules of `phrasing`. The defaults join notes cleanly, and shape nothing else."""

    slur_db: float = 10.0  # the dip in level at a slur
    break_db: float = 14.0  # the dip between notes that touch but are not slurred, such as repeated ones
    make_way_db: float = 15.0  # how far a note's tail drops when the next note of its line begins
    fall_s: float = 0.045  # how long the level takes to fall into a dip
    rise_s: float = 0.045  # and to rise out of it
    attack_db: float = 0.0  # a note after a gap starts this much softer, and rises as after a dip
    attack_share: float = 1.0  # the share of its usual time that a short note's recorded attack may take
    staccato_db: float = 0.0  # how far a short note before a gap has fallen by its note-off
    accent_db: float = 0.0  # how much louder it is played, which makes up for that
    taper_db: float = 0.0  # how far a long note before a gap has fallen by its note-off
    release_db_s: float = 0.0  # the least speed at which a note falls after its note-off
    swell_db: float = 0.0  # how much a note grows from its start to its peak
    height_db: float = 0.0  # how much louder a note is for each semitone above its neighbours
    uneven_db: float = 0.0  # the standard deviation of the remaining differences between the notes' levels
    uneven_joins: float = 0.0  # that of the dips' depths and lengths, as a fraction of them
    brightness: float = 0.0  # the change in the treble, in dB, for each dB of level
    roughness: float = 0.0  # the depth of the random amplitude modulation at the bottom of a dip
    lean_cents: float = 0.0  # how far a note's two ends lean toward its neighbours' pitches
    fading_cents: float = 0.0  # how much sharper a note is at its two ends, where the breath is weak
    uneven_cents: float = 0.0  # the standard deviation of the tuning of short notes
    short_vibrato: float = 1.0  # the share of the vibrato with which a note starts
    long_vibrato: float = 1.0  # and that which it reaches if it is long enough


_REED = Style(
    slur_db=11.0,
    break_db=16.0,
    fall_s=0.06,
    rise_s=0.055,
    attack_share=0.5,
    staccato_db=5.5,
    accent_db=1.0,
    taper_db=8.0,
    release_db_s=220.0,
    swell_db=0.2,
    height_db=0.25,
    uneven_db=1.9,
    uneven_joins=0.55,
    brightness=0.2,
    roughness=0.75,
    lean_cents=70.0,
    fading_cents=15.0,
    uneven_cents=6.0,
    short_vibrato=0.5,
)
_BOWED = _REED._replace(
    slur_db=11.0,
    break_db=13.0,
    fall_s=0.085,
    rise_s=0.1,
    attack_share=1.0,
    release_db_s=0.0,
    swell_db=6.0,
    brightness=0.5,
    height_db=0.0,
    uneven_db=2.2,
    fading_cents=-5.0,
    short_vibrato=0.6,
)
STYLES = {
    Family.REED: _REED,
    Family.FLUTE: _REED._replace(
        rise_s=0.09,
        attack_db=8.0,
        attack_share=1.0,
        staccato_db=7.0,
        swell_db=3.0,
        fading_cents=-10.0,
        short_vibrato=0.8,
    ),
    Family.BRASS: _REED._replace(slur_db=8.0, uneven_db=1.4, brightness=0.6, fading_cents=0.0, roughness=0.5),
    Family.BOWED: _BOWED,
    Family.VOICE: _BOWED._replace(slur_db=4.0, swell_db=2.5, height_db=0.3, uneven_db=1.2, roughness=0.3),
    # The players of a section differ from each other, so their unevenness averages out, and notes overlap.
    Family.SECTION: Style(
        slur_db=3.0,
        break_db=5.0,
        make_way_db=0.0,
        fall_s=0.09,
        rise_s=0.07,
        staccato_db=3.0,
        accent_db=1.5,
        taper_db=4.0,
        swell_db=2.0,
        height_db=0.15,
        uneven_db=0.6,
        uneven_joins=0.2,
        brightness=0.3,
    ),
}


def style_of(instrument: Instrument) -> Style:
    """Return an instrument's playing style: the plain one at `phrasing` 0, and its family's at 1."""
    plain, own = Style(), STYLES[instrument.family or Family.REED]
    amount = instrument.phrasing or 0.0
    return Style(*(a + amount * (b - a) for a, b in zip(plain, own, strict=True)))


def with_phrasing(instrument: Instrument, song: Song, notes: Integers, amount: float | None) -> Instrument:
    """Return an instrument with its `family` and `phrasing` decided for playing the song's `notes`.

    `amount` is the render option. It replaces the instrument's own `phrasing`, and also applies to any other
    instrument that has a family.
    """
    if instrument.drums or not (amount or instrument.phrasing or instrument.legato):
        return instrument
    family = _find_family(instrument, song.patches[np.bincount(song.notes["patch"][notes]).argmax()].program)
    # One entry of a bank may take all of a font's presets, so its key applies only to those with a family.
    suits = family is not None or (instrument.phrasing is not None and not instrument.preset)
    phrasing = instrument.phrasing if amount is None else amount
    return instrument.with_changes(family=family, phrasing=phrasing if suits else None)


def _find_family(instrument: Instrument, song_program: int) -> Family | None:
    """Return an instrument's family by its program, or else by its name, or else by the song's program."""
    named = family_of_name(instrument.title)
    if instrument.program is None and not is_unphrased(instrument.title):
        return named or family_of_program(song_program)
    # A font with one instrument usually has it at program 0, whatever it is.
    if not instrument.program:
        return named
    family = family_of_program(instrument.program)
    return named if family and named == Family.SECTION else family
