"""The files of a render's stems: naming them, marking them, and removing the old ones that they replace."""

import os
import re
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.arrays import is_silence, peak
from sampler.engine.plan.planner import Plan
from sampler.errors import Warn, counted
from sampler.io.formats import FORMATS, clips_at_full_scale
from sampler.io.writing import MARK, has_mark, remove_output, safe_name, writing


def stem_paths(plan: Plan, folder: Path, suffix: str) -> dict[int, Path]:
    """Return the path of the stem file for each MIDI channel that plays.

    A file is named after its channel and the first instrument that plays on that channel.
    """
    channels, first_voices = np.unique(plan.voices["channel"], return_index=True)
    instruments = [plan.regions[region].instrument for region in plan.voices["region"][first_voices]]
    return {
        channel: folder / f"{channel:02}-{safe_name(instrument.title)}{suffix}"
        for channel, instrument in zip(channels.tolist(), instruments, strict=True)
    }


def stem_mark(mix: Path, folder: Path) -> str:
    """Return the text that is stored in a stem's file to show which mix the stem belongs to.

    The text holds a checksum of the path from the stems' `folder` to the `mix`, without its extension.
    """
    mix_path = os.path.realpath(mix.with_name(mix.stem))
    with suppress(ValueError):  # Windows has no relative path to another drive
        mix_path = os.path.relpath(mix_path, os.path.realpath(folder))
    return f"{MARK} {zlib.crc32(os.fsencode(mix_path)):08x}"


def remove_stale_stems(
    folder: Path, just_written: Collection[Path], mark: str, logged_outputs: Collection[Path], warn: Warn
) -> None:
    """Delete the stems that an earlier render of the same mix left in `folder`.

    Such a stem holds `mark` or is one of the `logged_outputs`. Any other file that is named like a stem, or
    is read-only, is kept and gets a warning.
    """
    others = []
    with writing(folder):
        for path in sorted(set(folder.iterdir()) - set(just_written)):
            if re.match(r"[0-9]{2,}-", path.name) and path.suffix.lower() in FORMATS and path.is_file():
                is_writable = path.stat().st_mode & 0o222
                if is_writable and (path in logged_outputs or has_mark(path, mark)):
                    remove_output(path)
                else:
                    others.append(path.name)
    if others:
        warn(
            f"{folder}: also holds {counted(len(others), 'file')} of no part in this mix, such as {others[0]}"
        )


def warn_of_clipping(blocks: Iterator[Audio], path: Path, bits: int | str, warn: Warn) -> Iterator[Audio]:
    """Yield a stem's blocks unchanged, and warn if they will clip at the bit depth `bits`."""
    can_clip = clips_at_full_scale(path, bits)
    advice = "a WAV with --bits float" if clips_at_full_scale(path, "float") else "--bits float"
    for block in blocks:
        if can_clip and not is_silence(block) and peak(block) > 1:
            warn(f"{path}: clips, since other parts cancel it in the mix; use {advice}")
        yield block
