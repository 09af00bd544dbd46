"""The `render` command, which renders one song or a batch of songs to audio files."""

import argparse
import os
import sys
import time
from collections import Counter
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from sampler.cli.arguments import add_bits
from sampler.cli.console import format_duration, print_message, progress_bar
from sampler.cli.render_options import add_options, parse_options
from sampler.engine.options import Options
from sampler.errors import SamplerError, counted, log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sampler render` to its parser."""
    add = parser.add_argument
    add("songs", nargs="+", type=Path, metavar="SONG", help="MIDI files, or folders of them")
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="a .wav, .flac, .ogg or .mp3; - for standard output; a folder for a batch",
    )
    group = add_options(parser)
    add_bits(group, "16")
    add = group.add_argument
    add(
        "--labels",
        metavar="FILE.csv",
        help="write the notes as they sounded; a batch may take a folder",
    )
    add(
        "--stems", type=Path, metavar="DIR", help="also write a file for each channel; they add up to the mix"
    )
    add(
        "--report", type=Path, metavar="FILE.json", help="write the instruments, methods, warnings and levels"
    )
    add(
        "--format",
        choices=("wav", "flac", "ogg", "mp3"),
        type=str.lower,
        help="the format to write when -o names no file (wav)",
    )
    add("--scheduler", metavar="ADDRESS", help="run a batch on this Dask cluster")


def run(args: argparse.Namespace) -> int:
    """Render the songs on the command line, print a summary, and return the exit status.

    Several songs, a folder as the input or the output, or a scheduler make the render a batch.
    """
    began = time.perf_counter()
    options, song, output = parse_options(args), args.songs[0], args.output
    to_folder = output is not None and (output.endswith(("/", os.sep)) or os.path.isdir(output))  # noqa: PTH112
    if len(args.songs) > 1 or os.path.isdir(song) or to_folder or args.scheduler:  # noqa: PTH112
        return _run_batch(args, options, began)

    from sampler.engine.render import render_file

    if output == "-" and sys.stdout.isatty():
        raise SamplerError("standard output is a terminal; pipe it to a player or a file")
    if output is None:
        output = song.with_suffix(f".{args.format or 'wav'}")
    elif args.format and args.format != (Path(output).suffix[1:].lower() or "wav"):
        raise SamplerError(f"{output}: -o already names a format, and it is not {args.format}")
    files = {"bits": args.bits, "stems": args.stems, "report": args.report, "labels": args.labels}
    with progress_bar(song.name) as progress:
        report = render_file(song, output, args.bank, progress=progress, **files, **asdict(options))
    peak = "silent" if report["peak_db"] is None else f"peak {report['peak_db']:.1f} dBFS"
    notes, elapsed_s = counted(report["notes"], "note"), time.perf_counter() - began
    print_message(
        f"{output}: {format_duration(report['length_s'])}, {notes}, {peak}, rendered in {elapsed_s:.1f} s"
    )
    return 0


def _run_batch(args: argparse.Namespace, options: Options, began: float) -> int:
    """Render a batch of songs, print a summary, and return 1 if any song failed or else 0.

    `began` is the value of `time.perf_counter()` when the command started.
    """
    from sampler.batch.log import LOG_NAME
    from sampler.batch.run import Batch
    from sampler.cli.warmup import before_workers
    from sampler.io.audio import FORMATS

    folder = Path(args.output) if args.output else None
    is_file = folder and (args.output == "-" or folder.suffix.lower() in FORMATS or os.path.lexists(folder))
    if folder and is_file and not folder.is_dir():
        raise SamplerError(f"{folder}: a batch needs a folder for -o, not one file")
    if args.report:
        raise SamplerError(f"--report is for one song; a batch writes each song's report to {LOG_NAME}")
    batch, totals = Batch(args.songs, folder, args.bank, options, log.warning), Counter[str]()
    if not args.scheduler:
        before_workers()
    rows = batch.run(args.format or "wav", args.bits, args.stems, args.labels, args.scheduler)
    with progress_bar(counted(len(batch.songs), "song")) as progress, closing(rows):
        for row in rows:
            totals["skipped" if row["skipped"] else row["status"]] += 1
            if "error" in row:
                print_message(f"error: {row['error']}")
            progress(totals.total() / len(batch.songs))
    print_message(
        f"{counted(totals['ok'], 'song')} rendered, {totals['skipped']:,} skipped as done, "
        f"{totals['failed']:,} failed, in {time.perf_counter() - began:.1f} s"
    )
    return 1 if totals["failed"] else 0
