"""`bank export`: render instruments into plain samples ("bake" them), and write those for other samplers."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

from sampler.authoring.export import sfz, soundfont
from sampler.authoring.export.bake import bake
from sampler.authoring.export.clips import BakedNote
from sampler.authoring.export.keymap import (
    BakeLimits,
    Keymap,
    describe_bank,
    estimate_size_bytes,
    make_keymaps,
)
from sampler.bank import BankLike, Instrument, as_bank
from sampler.bank.params import GM_MODULATORS, SOUND_CONTROLLERS
from sampler.errors import SamplerError, check_flag, check_progress, check_whole, counted, log
from sampler.io.files import PathLike, check_path
from sampler.io.writing import check_output, replacing_together
from sampler.midi import Control

# The module that writes each format. Each has the functions `supports_zone`, `lost_features` and `write`.
FORMATS = {".sfz": sfz, ".sf2": soundfont, ".sf3": soundfont}
# Both limits are judgements.
_LIMITS = BakeLimits(budget_bytes=400 * 10**6, longest_s=30.0)


def export_bank(
    bank: BankLike,
    output: PathLike,
    *,
    instrument: str | None = None,
    step: int | None = None,
    force: bool = False,
    progress: Callable[[float], None] | None = None,
) -> list[str]:
    """Export a bank as an SFZ, SF2 or SF3 file that other samplers play.

    Each note is rendered as a song would play it, so TSM, timbre, filters and envelopes end up in plain
    samples. The export has only as many keys, velocity layers and seconds of loop as make a measurable
    difference, and keeps to 400 MB. The `sampler` logger gets a warning of the features that each instrument
    loses. After any failure, an earlier export is as it was. docs/exporting.md has the details.

    Parameters
    ----------
    bank : Bank, path, font name, a list of these, or None
        The instruments, as `render` takes them. The default General MIDI bank is exported only for None.
    output : path
        The file to write, whose extension chooses the format. An ``.sfz`` file holds one instrument, and gets
        a folder of WAV files beside it. An ``.sf2`` file holds the whole bank, and so does an ``.sf3`` file,
        whose samples are compressed with Ogg Vorbis.
    instrument : str, optional
        Export only the instruments with this name, in any letter case. By default, all are exported.
    step : int, optional
        Make a sample every `step` keys, from 1 to 128, with all the velocity layers, long loops and no limit
        on the size. By default, the keys are chosen by measurement.
    force : bool, default False
        Whether to replace files that exist.
    progress : callable, optional
        A function that is called with the fraction of the work that is done, from 0 to 1.

    Returns
    -------
    list of str
        A line for each instrument, with the number of notes that became samples and, in a SoundFont, its bank
        and program numbers.

    Raises
    ------
    SamplerError
        If the bank cannot be read, makes no sound or is more than the format holds, if an argument is wrong,
        or if the output is an input, or exists and `force` is false.
    OutputError
        If a file cannot be written.

    Examples
    --------
    >>> import sampler
    >>> import numpy as np
    >>> hit = np.random.default_rng(0).uniform(-0.5, 0.5, 8000) * np.linspace(1, 0, 8000)
    >>> bank = sampler.Bank.from_arrays([(hit, 44100, 38, {"keys": 38})], name="snare", drums=True)
    >>> sampler.export_bank(bank, "snare.sf2")
    ['snare: 1 note, as bank 128 program 0']
    """
    check_path(output)
    if not isinstance(instrument, str | None):
        raise SamplerError(f"the instrument must be a name, not {instrument!r:.60}")
    progress = check_progress(progress)
    step = None if step is None else check_whole("the step", step, 1, 128)
    force = check_flag("force", force)
    if (suffix := Path(output).suffix.lower()) not in FORMATS:
        raise SamplerError(f"{output}: the name must end in an export format: {', '.join(FORMATS)}")
    writer = FORMATS[suffix]
    bank = as_bank(bank)
    check_output(output, bank.files, force=force)
    keymaps = make_keymaps(bank, instrument, _LIMITS, step, writer.supports_zone, measured=step is None)
    counts, thinned = Counter[Instrument](), Counter[Instrument]()

    def counting(notes: Iterator[BakedNote]) -> Iterator[BakedNote]:
        for baked in filter(None, map(_transposed, notes)):
            counts[baked.instrument] += 1
            thinned[baked.instrument] += baked.thinned
            yield baked
        if not counts:
            raise SamplerError(f"{describe_bank(bank)}: makes no sound")

    with replacing_together(), closing(bake(keymaps, progress)) as notes:
        programs = writer.write(Path(output), bank, keymaps, counting(notes), force)
    _warn_of_losses(output, keymaps, writer.lost_features)
    if thinned.total() or any(keymap.shortened for keymap in keymaps):
        _warn_of_size(output, keymaps)
    return [
        f"{i.title}: {counted(counts[i], 'note')}" + (f", as {programs[i]}" if i in programs else "")
        for i in (keymap.instrument for keymap in keymaps)
    ]


def _transposed(baked: BakedNote) -> BakedNote | None:
    """Move a baked note to the keys that play it under its instrument's `transpose`, if there are any."""
    note, down = baked.note, baked.instrument.transpose
    keys = range(max(note.keys.start - down, 0), min(note.keys.stop - down, 128))
    body, tail = (clip and clip._replace(key=clip.key - down) for clip in (baked.body, baked.tail))
    if not (keys and body and all(0 <= clip.key < 128 for clip in (body, tail or body))):
        return None
    return baked._replace(note=note._replace(key=note.key - down, keys=keys), body=body, tail=tail)


def _warn_of_losses(
    output: PathLike, keymaps: Sequence[Keymap], lost_features: Callable[[Keymap], Iterator[str]]
) -> None:
    """Log the features that each instrument has lost."""
    for keymap in keymaps:
        if lost := [*_unbakeable_features(keymap), *lost_features(keymap)]:
            log.warning(
                f'{output}: the export of "{keymap.instrument.title}" leaves out {_join_with_and(lost)}'
            )


def _warn_of_size(output: PathLike, keymaps: Sequence[Keymap]) -> None:
    """Log that the limit on the size has cost the export some of its sound, and how to avoid that."""
    limit = f"{_LIMITS.budget_bytes / 10**6:g} MB"
    fits = estimate_size_bytes(keymaps) <= _LIMITS.budget_bytes
    outcome = f"to be sure of keeping to {limit}" if fits else f"and may still pass {limit}"
    advice = "--instrument exports one at a time" if keymaps[1:] else "--step lifts the limit"
    log.warning(f"{output}: has fewer or shorter samples than its sound needs, {outcome}; {advice}")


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
        yield "vary (the small differences between repeated notes)"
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
