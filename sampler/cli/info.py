"""The `sampler info` command, which lists the timing, tracks, channels and instruments of a song."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import sampler
from sampler.cli.console import format_duration, print_result, print_table
from sampler.errors import counted, log
from sampler.midi import note_name

_MAX_METRES = 6  # that are listed; a judgement


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sampler info` to its parser."""
    parser.add_argument("song", type=Path, metavar="SONG", help="a MIDI file")


def run(args: argparse.Namespace) -> None:
    """Print a song's length, a row for each instrument on each track and channel, and its timing."""
    import numpy as np

    song = sampler.load_song(args.song)
    for warning in song.warnings:
        # The f-string turns a `DebugMessage` into a plain string, so that those are printed too.
        log.warning(f"{warning}")
    sizes = f"{counted(len(song.track_names), 'track')}, {counted(len(song.notes), 'note')}"
    print_result(f"{song.name}: {format_duration(song.length_s)} ({song.length_s:.2f} s), {sizes}")
    rows: list[tuple[object, ...]] = []
    for track, name in enumerate(song.track_names, 1):
        notes = song.notes[song.notes.track == track]
        for channel, index in np.unique(notes[["channel", "patch"]]).tolist():
            keys, patch = notes.key[(notes.channel == channel) & (notes.patch == index)], song.patches[index]
            span = f"{note_name(int(keys.min()))}-{note_name(int(keys.max()))}"
            rows.append((track, name, channel, patch.program, patch, len(keys), span))
        if name and not len(notes):
            rows.append((track, name, "", "", "", 0, ""))
    print_table(("track", "name", "channel", "program", "instrument", "notes", "keys"), rows)
    for line in _describe_timing(song):
        print_result(line)


def _describe_timing(song: "sampler.Song") -> Iterator[str]:
    """Yield a line each for a song's tempo and metre, and for any loop, bank, mode and reverb."""
    tempos = [f"{bpm:.4g}" for bpm in ({0.0: 120.0} | dict(song.tempos)).values()]
    span = f" at first, then from {min(tempos, key=float)} to {max(tempos, key=float)}" * (
        len(set(tempos)) > 1
    )
    yield f"tempo: {tempos[0]} bpm{span}"
    metres, previous = [], None
    for time_s, metre in ({0.0: (4, 4)} | dict(song.metres)).items():
        metres += [f"{metre[0]}/{metre[1]}" + f" from {format_duration(time_s)}" * bool(time_s)] * (
            metre != previous
        )
        previous = metre
    yield f"metre: {', '.join(metres[:_MAX_METRES] + ['...'] * (len(metres) > _MAX_METRES))}"
    if song.loop_start_s or song.loop_end_s is not None:
        end_s = song.length_s if song.loop_end_s is None else song.loop_end_s
        times = f"{format_duration(song.loop_start_s)} to {format_duration(end_s)}"
        yield f"loop: {times} ({song.loop_start_s:.2f} to {end_s:.2f} s)"
    if song.soundfont:
        yield f"sounds: its own bank, of {len(song.soundfont) / 1000:,.0f} kB"
    if song.standard:
        yield f"mode: {song.standard}"
    # A song may reset its effects as it ends, so those of its middle note are shown.
    middle_s = song.notes.start_s[len(song.notes) // 2] if len(song.notes) else 0
    for _, now in [change for change in song.effects if change[0] <= middle_s][-1:]:
        time = f", {now.reverb_s:.2g} s" if now.reverb_s is not None else ""
        is_off = now.reverb == "off" or not now.reverb_gain
        yield "reverb: " + (
            "off" if is_off else f"{now.reverb}{time}, at {now.reverb_gain:.0%} of the usual level"
        )
