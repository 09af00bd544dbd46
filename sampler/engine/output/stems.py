"""The files of a render's stems: their names, and the old ones that they supersede."""

import os
import re
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from sampler.dsp import Audio
from sampler.engine.plan.planner import Plan
from sampler.errors import Warn, counted
from sampler.io.audio import FORMATS
from sampler.io.writing import MARK, head_and_tail, safe_name, writing


def stem_paths(plan: Plan, folder: Path, suffix: str) -> dict[int, Path]:
    """A stem is a channel. It is named after the first instrument that plays on it."""
    channels, firsts = np.unique(plan.voices["channel"], return_index=True)
    instruments = [plan.regions[region].instrument for region in plan.voices["region"][firsts]]
    return {
        channel: folder / f"{channel:02}-{safe_name(instrument.title)}{suffix}"
        for channel, instrument in zip(channels.tolist(), instruments, strict=True)
    }


def stem_mark(mix: Path, folder: Path) -> str:
    """It ties a stem to its mix, by the way there from the stem's folder. An MP3 has room for 28 bytes."""
    way = os.path.realpath(mix.with_name(mix.stem))
    with suppress(ValueError):  # on another drive
        way = os.path.relpath(way, os.path.realpath(folder))
    return f"{MARK} {zlib.crc32(os.fsencode(way)):08x}"


def has_mark(path: Path, mark: str) -> bool:
    with suppress(OSError):
        return mark.encode() in head_and_tail(path)
    return False


def remove_stale(
    folder: Path, fresh: Collection[Path], mark: str, ours: Collection[Path], warn: Warn
) -> None:
    """Remove earlier stems of the same mix, and tell of other files that could pass for stems."""
    others = []
    with writing(folder):
        for path in sorted(set(folder.iterdir()) - set(fresh)):
            if re.match(r"[0-9]{2,}-", path.name) and path.suffix.lower() in FORMATS and path.is_file():
                if path.stat().st_mode & 0o222 and (path in ours or has_mark(path, mark)):
                    path.unlink()
                else:
                    others.append(path.name)
    if others:
        warn(
            f"{folder}: also holds {counted(len(others), 'file')} of no part in this mix, such as {others[0]}"
        )


def watched(blocks: Iterator[Audio], path: Path, bits: int | str, warn: Warn) -> Iterator[Audio]:
    for block in blocks:
        if bits != "float" and np.abs(block).max() > 1:
            warn(f"{path}: clips, since other parts cancel it in the mix; use --bits float")
        yield block
