"""The `sampler info` command, which lists the tracks, channels and instruments of a song."""

import argparse
from pathlib import Path

import sampler
from sampler.cli.console import format_duration, print_result, print_table
from sampler.errors import counted, log
from sampler.midi import note_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sampler info` to its parser."""
    parser.add_argument("song", type=Path, metavar="SONG", help="a MIDI file")


def run(args: argparse.Namespace) -> None:
    """Print a song's length, and a table with a row for each instrument on each track and channel."""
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
