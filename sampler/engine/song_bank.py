"""Adapting a bank to one song: adding the song's own font, and finding the kits that an XG song asks for."""

from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np

from sampler.bank import Bank, BankFile, Instrument
from sampler.bank.formats import read_font
from sampler.bank.installed import FONT_SUFFIXES
from sampler.bank.model import LoadedZones, constant
from sampler.midi import Patch
from sampler.song import Song
from sampler.song.edit import select
from sampler.song.messages import Cc

_XG_KIT_BANKS = {127: 0, 126: 126}  # XG's two banks of kits, each with the variation that a song asks for
# XG has fewer kits than this. A font with more presets in bank 127 has the MT-32's sounds there, as in GS.
_MAX_XG_KITS = 64


def bank_for_song(bank: Bank, song: Song) -> Bank:
    """Return the bank with which a song is played, given the user's."""
    return _with_xg_kits(_with_embedded_font(bank, song), song)


def _with_embedded_font(bank: Bank, song: Song) -> Bank:
    """Return the bank with the song's embedded SoundFont or DLS bank added, if it has one.

    The font overrides the default bank, and the user's bank files override the font. But a DLS bank is meant
    to add to a General MIDI font, so it also overrides the fonts that come first among the user's files.
    """
    if song.soundfont is None:
        return bank
    is_dls = song.soundfont[8:12] == b"DLS "
    font = read_font(song.soundfont, f"{song.name}: its {'DLS bank' if is_dls else 'SoundFont'}")

    def moved(offset: int) -> dict[Patch, Instrument]:
        return {
            patch if patch.drums else patch._replace(variation=patch.variation + offset): preset
            for patch, preset in font.patches.items()
        }

    patches, at = moved(song.soundfont_bank), 1
    if is_dls:
        # RMID files with a DLS bank mean an offset of 0 or 1, and do not say which. If the one that was
        # assumed gives the song no melodic instrument, the other is tried.
        melodic, other = {patch for patch in song.patches if not patch.drums}, moved(1 - song.soundfont_bank)
        if song.soundfont_bank < 2 and melodic.isdisjoint(patches) and not melodic.isdisjoint(other):
            patches = other
        # Ringtones drive a phone's vibration motor through this patch, which must make no sound.
        patches.setdefault(Patch(124, 6), Instrument("phone vibrator", partial(constant, LoadedZones(()))))
        suffixes = (layer.path.suffix.lower() if layer.path else "" for layer in bank.layers[1:])
        at += len(list(takewhile(FONT_SUFFIXES.__contains__, suffixes)))
    return Bank((*bank.layers[:at], replace(font, patches=patches), *bank.layers[at:]))


def _with_xg_kits(bank: Bank, song: Song) -> Bank:
    """Return the bank with the presets in banks 126 and 127 used as drum kits, if the song is for XG.

    That applies only to a font that has no kits in SoundFont's own place for them, which is bank 128.
    """
    drum_channels = np.unique(song.notes.channel[select(song, "drums")]).tolist()
    selects_kit = any(127 in song.steps(channel, Cc.BANK_SELECT_MSB).values for channel in drum_channels)
    if not drum_channels or not (song.standard == "XG" or selects_kit):
        return bank
    return Bank(tuple(map(_font_with_xg_kits, bank.layers)))


def _font_with_xg_kits(font: BankFile) -> BankFile:
    presets = {patch: preset for patch, preset in font.patches.items() if patch.variation in _XG_KIT_BANKS}
    if not 0 < len(presets) < _MAX_XG_KITS or any(i.drums for i in font.instruments):
        return font
    kits = {
        Patch(patch.program, _XG_KIT_BANKS[patch.variation], drums=True): preset.with_changes(drums=True)
        for patch, preset in presets.items()
        if preset.preset
    }
    return replace(font, instruments=(*font.instruments, *kits.values()), patches={**font.patches, **kits})
