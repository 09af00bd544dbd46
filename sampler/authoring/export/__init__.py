"""`bank export`: render instruments into plain samples ("bake" them), and write those for other samplers."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from sampler.authoring.export import sfz, soundfont
from sampler.authoring.export.bake import bake
from sampler.authoring.export.keymap import BakeLimits, Keymap, make_keymaps
from sampler.bank import Instrument, load_bank
from sampler.bank.params import GM_MODULATORS, SOUND_CONTROLLERS
from sampler.errors import check_range, log, match_choice
from sampler.io.writing import check_output, replacing_together
from sampler.midi import Control

# The module that writes each format. Each has the functions `supports_zone`, `lost_features` and `write`.
FORMATS = {".sfz": sfz, ".sf2": soundfont}
# Both limits are judgements.
_LIMITS = BakeLimits(budget_bytes=400 * 2**20, longest_s=30.0)


def export_bank(
    path: Path,
    output: Path,
    name: str | None = None,
    *,
    step: int | None = None,
    force: bool = False,
    progress: Callable[[float], None] = lambda _: None,
) -> list[str]:
    """Export the bank at `path` as the SFZ or SF2 file `output`, and return one summary line an instrument.

    `name` selects the instruments with that name; None selects all. `step` is the number of keys from one
    sample to the next, from 1 to 128; None takes the smallest step that keeps to about 400 MB. Files that
    exist are replaced only with `force`. `progress` receives the fraction done, from 0 to 1. A warning lists
    the features that each instrument loses.
    """
    writer = FORMATS[match_choice(f"{output}: export format", output.suffix, FORMATS)]
    check_range("the step", 1 if step is None else step, 1, 128)
    bank = load_bank(path)
    check_output(output, bank.files, force=force)
    keymaps = make_keymaps(bank, name, _LIMITS, step, writer.supports_zone)
    with replacing_together():
        summaries: list[str] = writer.write(output, bank, keymaps, bake(keymaps, progress), force)
    for keymap in keymaps:
        if lost := [*_unbakeable_features(keymap), *writer.lost_features(keymap)]:
            log.warning(f'{output}: "{keymap.instrument.title}" is without {_join_with_and(lost)}')
    return summaries


def _unbakeable_features(keymap: Keymap) -> Iterator[str]:
    """Yield a description of each feature of the instrument that is lost in every export format.

    These features depend on the song's other notes or on a controller, so they cannot be baked into a sample.
    """
    instrument = keymap.instrument
    if instrument.legato or any(zone.trigger == "legato" for zone in instrument.zones):
        yield "legato"
    if instrument.dynamics not in (None, Control.VELOCITY):
        yield f"a timbre that follows cc{instrument.dynamics} (it follows the velocity)"
    if instrument.phrasing:
        yield "phrasing"
    if instrument.vibrato_control is not None:
        yield f"a vibrato that follows cc{instrument.vibrato_control} (it stays at its first depth)"
    if instrument.vary:
        yield "vary"
    if instrument.fit == "stretch":
        yield "fit stretch (it has its recorded length)"
    if any(zone.limits for zone in instrument.zones):
        yield "limits on polyphony"
    if _has_custom_controllers(instrument):
        yield "its own controllers (they stay at their first values)"


def _has_custom_controllers(instrument: Instrument) -> bool:
    """Return whether the instrument responds to MIDI controllers beyond the standard ones."""
    standard = {s.control for m in (*GM_MODULATORS.values(), *SOUND_CONTROLLERS) for s in m.sources}
    used = {s.control for zone in instrument.zones for m in zone.modulators for s in m.sources}
    return any(zone.conditions or zone.controller_triggers for zone in instrument.zones) or any(
        (c < 128 or c >= Control.EXTENDED_CC) and c not in standard for c in used
    )


def _join_with_and(words: Sequence[str]) -> str:
    """Join words into an English list, such as "a, b and c"."""
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))
