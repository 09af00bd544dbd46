"""`bank export`: instruments baked into plain samples, and written for other samplers."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from sampler.authoring.export import sfz, soundfont
from sampler.authoring.export.bake import bake
from sampler.authoring.export.keymap import Keymap, Limits, make_keymaps
from sampler.bank import Instrument, load_bank
from sampler.bank.params import SOUND_CONTROLLERS, STANDARD
from sampler.errors import check_range, log, match_choice
from sampler.io.writing import check_output
from sampler.midi import Control

FORMATS = {".sfz": sfz, ".sf2": soundfont}
_LIMITS = Limits(budget_bytes=400 * 2**20, longest_s=30.0)


def export_bank(
    path: Path,
    output: Path,
    name: str | None = None,
    *,
    step: int | None = None,
    force: bool = False,
    progress: Callable[[float], None] = lambda _: None,
) -> list[str]:
    """Write the bank's instruments, or those called `name`. Returns a line on each."""
    writer = FORMATS[match_choice(f"{output}: export format", output.suffix, FORMATS)]
    check_range("the step", 1 if step is None else step, 1, 128)
    bank = load_bank(path)
    check_output(output, bank.files, force=force)
    keymaps = make_keymaps(bank, name, _LIMITS, step, writer.carries)
    summaries: list[str] = writer.write(output, bank, keymaps, bake(keymaps, progress), force)
    for keymap in keymaps:
        if lost := [*_lost(keymap), *writer.lost(keymap)]:
            log.warning(f'{output}: "{keymap.instrument.title}" is without {_listed(lost)}')
    return summaries


def _lost(keymap: Keymap) -> Iterator[str]:
    """What takes a look ahead through the song, or a controller, and so cannot be baked into a note."""
    instrument = keymap.instrument
    if instrument.legato or any(zone.trigger == "legato" for zone in instrument.zones):
        yield "legato"
    if instrument.dynamics not in (None, Control.VELOCITY):
        yield f"a timbre that follows cc{instrument.dynamics} (it follows the velocity)"
    if instrument.vary:
        yield "vary"
    if instrument.fit == "stretch":
        yield "fit stretch (it has its recorded length)"
    if any(zone.limits for zone in instrument.zones):
        yield "limits on polyphony"
    if _controlled(instrument):
        yield "its own controllers (they stay at their first values)"


def _controlled(instrument: Instrument) -> bool:
    usual = {s.control for m in (*STANDARD.values(), *SOUND_CONTROLLERS) for s in m.sources}
    used = {s.control for zone in instrument.zones for m in zone.modulators for s in m.sources}
    return any(zone.conditions or zone.controller_triggers for zone in instrument.zones) or any(
        (c < 128 or c >= Control.EXTENDED_CC) and c not in usual for c in used
    )


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))
