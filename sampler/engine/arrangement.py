"""Making a song ready for a render: the ways of reading and editing it that depend on the options or bank."""

from collections.abc import Mapping

import numpy as np

from sampler.bank import Bank, Instrument
from sampler.dsp import Integers
from sampler.engine.options import Options
from sampler.engine.plan.instruments import assign_instruments
from sampler.errors import Warn
from sampler.midi import MODE_CONTROLLERS, Control, control_for_cc
from sampler.song import Song, reread
from sampler.song.edit import Edits, NoteRoles, cut_at_loop_end, edit, select, trim_after_last_note
from sampler.song.loop import fit_loop
from sampler.song.synth.builder import Reading

_TRIM_MARGIN_S = 60.0  # how long a bank's own pedal may hold the last note of a trimmed song; a judgement


def arrange(song: Song, bank: Bank, options: Options, warn: Warn) -> Song:
    """Return a song as it is to be played on `bank`: read as MPE if asked, edited, and cut to its loop."""

    def parts() -> Mapping[Instrument, Integers]:
        return assign_instruments(song, bank, options.assign, lambda _: None)  # The plan gives the warnings.

    if options.mpe:
        song = reread(song, Reading(mpe=True))
    if any(_own_mode_controllers(i) for layer in bank.layers for i in layer.instruments):
        own = _library_modes(song, parts())
        song = reread(song, Reading(options.mpe, own)) if own else song
    edits = {name: getattr(options, name) for name in Edits.__annotations__}
    is_moved = options.transpose or any(i.transpose for layer in bank.layers for i in layer.instruments)
    roles = _find_roles(song, parts()) if is_moved or options.start_s else None
    edited = edit(song, **edits, roles=roles)
    if not options.loop:
        return trim_after_last_note(edited, _TRIM_MARGIN_S) if options.trim else edited
    # The loop is fitted to the song as written, so that it has one length whichever parts are muted.
    heard = (
        trim_after_last_note(edit(song, mute=options.mute, solo=options.solo), 0) if options.trim else song
    )
    song = fit_loop(song, options.start_s, options.end_s, heard.length_s, warn)
    return cut_at_loop_end(edit(song, **edits, roles=roles), warn)


def _own_mode_controllers(instrument: Instrument) -> set[int]:
    """Return those of the controllers 120 to 127 that an instrument uses as library controllers."""
    return {number for number in MODE_CONTROLLERS if control_for_cc(number) in instrument.library_controllers}


def _library_modes(song: Song, parts: Mapping[Instrument, Integers]) -> frozenset[tuple[int, int]]:
    """Return each (channel, controller) from 120 to 127 that the song sends to a library that uses it."""
    return frozenset(
        (channel, number)
        for instrument, notes in parts.items()
        for number in _own_mode_controllers(instrument)
        for channel in np.unique(song.notes.channel[notes]).tolist()
        if (channel, control_for_cc(number)) in song.curves
    )


def _find_roles(song: Song, parts: Mapping[Instrument, Integers]) -> NoteRoles:
    """Return which notes are drum hits, and the key switches and transposition of each one's instrument."""
    drums, part_of = select(song, "drums"), np.zeros(len(song.notes), np.int64)
    switches = np.zeros((len(parts), 128), bool)
    for index, (instrument, notes) in enumerate(parts.items()):
        drums[notes] |= instrument.drums
        part_of[notes] = index
        switches[index, [key for key in _switch_keys(instrument) if 0 <= key < 128]] = True
    semitones = np.array([instrument.transpose for instrument in parts], np.int64)
    return NoteRoles(drums, part_of, switches, semitones[part_of])


def _switch_keys(instrument: Instrument) -> set[int]:
    """Return an instrument's key switches, with the silent keys that choose zones by being down or up."""
    held = {
        control - Control.KEY_DOWN
        for zone in instrument.zones
        for control, _, _ in zone.conditions
        if Control.KEY_DOWN <= control < Control.EXTENDED_CC
    }
    return {*instrument.switches, *(key for key in held if not any(key in z.keys for z in instrument.zones))}
