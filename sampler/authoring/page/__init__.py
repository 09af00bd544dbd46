"""`bank page`: write a web page that shows a bank's zones and recordings, and lets the user play it."""

import base64
import io
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import soundfile

from sampler.authoring.check import check_bank
from sampler.authoring.export.bake import bake
from sampler.authoring.export.clips import BakedClip, BakedNote
from sampler.authoring.export.keymap import RATE, BakeLimits, Keymap, make_keymaps
from sampler.authoring.page.cards import PageData, RecordingCards
from sampler.bank import Bank, load_bank
from sampler.io.pages import INDEX, MEDIA, write_page
from sampler.io.writing import MARK, check_output, make_folder, replacing_together, write_text
from sampler.midi import Control

# The size budgets for the samples of one instrument and of the whole page. A browser holds the chosen
# instrument's samples decoded, at twice their budget. These and the length below are judgements.
_INSTRUMENT_BYTES, _PAGE_BYTES = 64 * 2**20, 384 * 2**20
_LONGEST_S = 8.0  # the longest sample of a note that dies away


@replacing_together()
def write_bank_page(path: Path, folder: Path, name: str | None, progress: Callable[[float], None]) -> Path:
    """Write a web page that shows and plays the bank at `path` into `folder`, and return its index.html path.

    `name` selects the instruments with that name; None selects all. `progress` receives the fraction done,
    from 0 to 1.
    """
    bank = load_bank(path)
    budget_bytes = min(_INSTRUMENT_BYTES * (1 if name else len(bank.instruments)), _PAGE_BYTES)
    keymaps = make_keymaps(bank, name, BakeLimits(budget_bytes, _LONGEST_S))
    check_output(make_folder(folder) / INDEX, bank.files)
    make_folder(folder / MEDIA)
    cards = RecordingCards(folder, bank, check_bank(bank, progress=lambda done: progress(0.1 * done)))
    notes: dict[object, list[PageData]] = {keymap.instrument: [] for keymap in keymaps}
    zones = {zone: number for keymap in keymaps for number, zone in enumerate(keymap.plans)}
    with closing(bake(keymaps, lambda done: progress(0.1 + 0.85 * done))) as baked_notes:
        for number, baked in enumerate(baked_notes):
            note = _write_note(folder, number, baked)
            notes[baked.instrument].append(note | {"zone": zones[baked.note.zone]})
    instruments = [
        _describe_instrument(bank, keymap, cards) | {"notes": notes[keymap.instrument]} for keymap in keymaps
    ]
    data = {"title": path.name, "rate": RATE, "doubts": cards.other_warnings}
    write_page(folder / INDEX, __name__, data | {"instruments": instruments})
    return folder / INDEX


def _describe_instrument(bank: Bank, keymap: Keymap, cards: RecordingCards) -> PageData:
    """Return one instrument's JSON data for a bank's web page: name, settings, recordings, zones."""
    instrument = keymap.instrument
    programs = sorted(
        {patch.program for patch, other in bank.layers[-1].patches.items() if other is instrument}
    )
    dynamics = "velocity" if instrument.dynamics == Control.VELOCITY else f"cc{instrument.dynamics}"
    settings = {
        "drums": instrument.drums,
        f"program {', '.join(map(str, programs[:4]))}{', …' * bool(programs[4:])}": programs,
        f"tsm {instrument.tsm}": True,
        f"formants {instrument.formants:g}": instrument.formants,
        f"dynamics {dynamics}": instrument.dynamics is not None,
    }
    recordings, numbers = cards.for_keymap(keymap)
    zones = [
        {
            "recording": numbers[zone],
            "keys": [zone.keys[0], zone.keys[-1]],
            "velocities": [max(zone.velocities[0], 1), zone.velocities[-1]],
            "layer": zone.layer,
            "release": zone.is_release,
            "switches": sorted(zone.switch or ()),
            "turn": zone.round_robin,
            "chance": zone.random_range,
            "key_cents": zone["key_cents"],
            "fade_db_s": zone.rt_decay_db_s,
            "choke": [zone.group, zone.off_by, zone["choke_s"]],
        }
        for zone in keymap.plans
    ]
    return {
        "name": instrument.title,
        "settings": [text for text, holds in settings.items() if holds],
        "switch": instrument.first_switch,
        "recordings": recordings,
        "takes": cards.takes(numbers),
        "zones": zones,
    }


def _write_note(folder: Path, number: int, baked: BakedNote) -> PageData:
    """Write a rendered note into `folder` as one or two JavaScript files that hold its audio for a web page.

    One holds the note, and the other its release sample, if it has one. Return the note's JSON data for the
    page: its key, its key and velocity ranges, its release time, and the data of those clips.
    """
    note = baked.note
    return {
        "key": note.key,
        "keys": [note.keys[0], note.keys[-1]],
        "velocities": [note.velocities[0], note.velocities[-1]],
        "release_s": baked.body_release_s,
        "body": _write_clip(folder, f"note-{number}.js", baked.body),
        "tail": baked.tail and _write_clip(folder, f"release-{number}.js", baked.tail),
    }


def _write_clip(folder: Path, name: str, clip: BakedClip) -> PageData:
    """Write an audio clip as base64 FLAC inside a JavaScript file, and return its JSON data for a web page.

    A page opened from disk may not fetch a file's bytes, but it may run a script that holds them.
    """
    flac = io.BytesIO()
    soundfile.write(flac, clip.audio.T, RATE, "PCM_16", format="FLAC")
    write_text(
        folder / MEDIA / name,
        f'// {MARK}\ndocument.currentScript.flac = "{base64.b64encode(flac.getvalue()).decode()}";\n',
    )
    loop = clip.loop and [clip.loop.start / RATE, clip.loop.stop / RATE]
    return {
        "script": f"{MEDIA}/{name}",
        "gain_db": round(clip.gain_db, 2),
        "pan": round(clip.pan, 3),
        "loop": loop,
    }
