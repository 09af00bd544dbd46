"""Choosing the instrument that plays each note, and applying the user's settings to the instruments."""

import shlex
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sampler.bank import Bank, Instrument
from sampler.dsp import Integers
from sampler.errors import DebugMessage, SamplerError, Warn, match_choice
from sampler.midi import MODE_CONTROLLERS, Control, Patch, control_for_cc, control_number, parse_program
from sampler.song import Song
from sampler.song.edit import select
from sampler.tsm.settings import WAVELETS, TsmLike, as_tsm

# MIDI's portamento controllers, pedals and channel mode messages, which are read from the song alone.
_SONG_ONLY_CONTROLLERS = (5, *range(64, 69), 84, *map(control_for_cc, MODE_CONTROLLERS))


def with_xg_effects(song: Song, bank: Bank) -> Song:
    """Return the song with the notes of XG's two sound-effect kits moved to single sound-effect programs.

    Those kits have one effect on each key. A note is moved only if the bank lacks the kit but has the effect.
    """
    notes, patches = song.notes, list(song.patches)
    for index, kit in enumerate(song.patches):
        # In XG, bank 126 holds the effect kits, and bank 64 holds the single effects.
        if kit.drums and kit.variation == 126 and kit.program < 2 and bank.find(kit)[1] != kit:
            notes = notes.copy()
            playable = (notes.patch == index) & (notes.key >= 36) & (notes.key < 100)
            for key in np.unique(notes.key[playable]).tolist():
                effect = Patch(key - 36 + 64 * kit.program, 64)
                if bank.find(effect)[1].variation not in (0, 64):
                    chosen = (notes.patch == index) & (notes.key == key)
                    notes.patch[chosen] = len(patches)
                    notes.key[chosen] = 60
                    patches.append(effect)
    return replace(song, notes=notes, patches=tuple(patches))


def assign_instruments(
    song: Song, bank: Bank, assign: Mapping[str | int, str], warn: Warn
) -> dict[Instrument, Integers]:
    """Return the notes that each instrument plays, as indices into the song's notes.

    `assign` maps note selectors to instrument names, and overrides the song's programs.
    """
    owner = np.full(len(song.notes), -1)
    numbers: dict[Instrument, int] = {}
    for selector, name in assign.items():
        chosen = select(song, selector)
        owner[chosen] = numbers.setdefault(find_instruments(bank, name)[0], len(numbers))
        if not chosen.any():
            warn(f'{song.name}: "{selector}" matches no note')
    bank, fallbacks = _with_sfz_as_kits(bank, song), []
    for index, patch in enumerate(song.patches):
        if (chosen := (song.notes.patch == index) & (owner < 0)).any():
            instrument, stands_for = bank.find(patch)
            owner[chosen] = numbers.setdefault(instrument, len(numbers))
            if stands_for != patch and (patch.drums or not stands_for.variation):
                fallbacks.append(
                    (patch, f'{song.name}: the bank has no {patch}; "{instrument.title}" plays instead')
                )
    _warn_of_fallbacks(song, fallbacks, warn)
    _warn_of_unused_files(song, bank, numbers, warn)
    parts = {instrument: np.flatnonzero(owner == number) for instrument, number in numbers.items()}
    return {instrument: notes for instrument, notes in parts.items() if len(notes)}


def played_patches(song: Song, bank: Bank, assign: Mapping[str | int, str]) -> Integers:
    """Return the patch that each note is played with, as rows of the fields of `Patch`.

    An assigned note has its instrument's program. If that instrument has none, and so stands for any program,
    the note keeps the song's.
    """
    patches: Integers = np.array(song.patches, np.int16).reshape(-1, 3)[song.notes.patch]
    written = patches.copy()
    for selector, name in assign.items():
        instrument, chosen = find_instruments(bank, name)[0], select(song, selector)
        program = instrument.program
        with suppress(SamplerError):
            # An instrument with several programs is labelled with the one that the user named.
            if bank.find(named := Patch(parse_program(name)))[0] is instrument:
                program = named.program
        if program is None and instrument.drums:
            program = 0
        patches[chosen] = written[chosen] if program is None else Patch(program, drums=instrument.drums)
    return patches


def _with_sfz_as_kits(bank: Bank, song: Song) -> Bank:
    """Return the bank with its SFZ files used as drum kits, if the song has only drums.

    An SFZ file does not say whether it is a kit, but for such a song it can be nothing else.
    """
    if not select(song, "drums").all():
        return bank
    return Bank(
        tuple(
            replace(layer, catch_all={True: layer.instruments[0]})
            if layer.path and layer.path.suffix.lower() == ".sfz"
            else layer
            for layer in bank.layers
        )
    )


def _warn_of_fallbacks(song: Song, fallbacks: list[tuple[Patch, str]], warn: Warn) -> None:
    """Warn of the patches that the bank lacks. Several are summed up in one warning."""
    for _, message in fallbacks:
        warn(DebugMessage(message) if len(fallbacks) > 1 else message)
    if len(fallbacks) > 1:
        names = "; ".join([str(patch) for patch, _ in fallbacks[:3]] + ["..."] * (len(fallbacks) > 3))
        warn(f"{song.name}: the bank lacks {len(fallbacks)} sounds ({names}); the plain ones play instead")


def _warn_of_unused_files(song: Song, bank: Bank, playing: Collection[Instrument], warn: Warn) -> None:
    """Warn of each of the user's bank files that plays no note, and suggest an `--assign` for it."""
    for layer in bank.layers[1:] if len(song.notes) else ():
        if layer.path and layer.instruments and not any(i in playing for i in layer.instruments):
            instrument, drums = layer.instruments[0], select(song, "drums")
            to_drums = drums.all() or (instrument.drums and drums.any())
            part = "drums" if to_drums else f"channel:{song.notes.channel[~drums][0]}"
            flag = shlex.quote(f"{part}={instrument.title}")
            warn(f"{layer.path}: plays no note of {song.name}; --assign {flag} would use it")


def find_instruments(bank: Bank, name: str) -> tuple[Instrument, ...]:
    """Return the instruments called `name` in the bank, or else the one for that General MIDI program."""
    try:
        return bank.named(name)
    except SamplerError as error:
        try:
            return (bank.find(Patch(parse_program(name)))[0],)
        except SamplerError:
            raise error from None


def with_method(instrument: Instrument, method: TsmLike) -> Instrument:
    """Return a copy of the instrument that uses the given TSM or wavelet method.

    A wavelet method only shifts the pitch, so any stretching that remains is left to the TSM method `auto`.
    """
    if isinstance(method, str) and method.lower() in WAVELETS:
        return instrument.with_changes(shift=method.lower(), tsm=as_tsm("auto"))
    return instrument.with_changes(shift="resample", tsm=as_tsm(method))


def method_of(instrument: Instrument) -> str:
    """Return the name, with any settings, of the TSM or wavelet method by which an instrument transposes."""
    return str(instrument.tsm) if instrument.shift == "resample" else instrument.shift


def with_methods(
    instruments: Iterable[Instrument], bank: Bank, methods: Mapping[str, TsmLike]
) -> list[Instrument]:
    """Return the instruments with the methods that the user asked for.

    `methods` is keyed by instrument name. The name "" means every instrument that is not named.
    """
    wanted = {i: method for name, method in methods.items() if name for i in instruments_called(bank, name)}
    result = []
    for instrument in instruments:
        method = wanted.get(instrument, methods.get(""))
        result.append(instrument if method is None else with_method(instrument, method))
    return result


def instruments_called(bank: Bank, name: str) -> tuple[Instrument, ...]:
    """Return every instrument that a user's `name` refers to. The name "drums" includes all drum kits."""
    drums = [i for layer in bank.layers for i in layer.instruments if i.drums and name.lower() == "drums"]
    # A name in the default bank must not hide the instrument that a later bank plays in its place.
    found = find_instruments(bank, name)
    standing_in = [bank.find(patch)[0] for patch, i in bank.layers[0].patches.items() if i in found]
    return (*found, *standing_in, *drums)


def with_controls(
    instruments: list[Instrument], controls: Mapping[int | str, float], warn: Warn
) -> list[Instrument]:
    """Return the instruments with their controllers starting at the values in `controls`.

    A controller is given by number or by label. A label affects only the instruments that have it.
    """
    if not controls:
        return instruments
    labels = {
        label for instrument in instruments for label in instrument.library_controllers.values() if label
    }
    for name in controls:
        number = control_number(name)
        if instruments and number is None:
            match_choice("controller", name, labels)
        elif number in _SONG_ONLY_CONTROLLERS and not any(
            number in instrument.library_controllers for instrument in instruments
        ):
            cc = (number or 0) % Control.EXTENDED_CC
            warn(f"controller {cc} is a pedal or a mode, which General MIDI takes from the song alone")
    return [i.with_changes(controls={**i.controls, **i.resolve_controls(controls)}) for i in instruments]
