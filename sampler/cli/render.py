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
from sampler.cli.fonts import banks_for_command, mention_better_font
from sampler.cli.render_options import add_options, parse_options
from sampler.engine.options import Options
from sampler.errors import SamplerError, counted, log
from sampler.io.formats import FORMATS
from sampler.io.tags import TAGS


def kbps(text: str) -> float:
    """Parse a bit rate in kbit/s, which may end in "k" as it does for FFmpeg. Bad text raises ValueError."""
    return float(text.lower().removesuffix("k"))


def _parse_tag(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise SamplerError(f'--tag "{text}": write NAME=TEXT, such as title=Lantern')
    return name, value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sampler render` to its parser."""
    add = parser.add_argument
    add("songs", nargs="+", type=Path, metavar="SONG", help="MIDI files, or folders of them")
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="a .wav, .flac, .ogg, .mp3, .opus or .m4a; - for standard output; a folder for a batch",
    )
    group = add_options(parser)
    add_bits(group, "16")
    add = group.add_argument
    add("--bitrate", type=kbps, metavar="KBPS", help="the bit rate of MP3, Ogg, Opus or M4A, such as 192")
    add("--tag", action="append", default=[], metavar="NAME=TEXT", help=f"set a tag: {', '.join(TAGS)}")
    add(
        "--plot",
        type=Path,
        metavar="FILE.png",
        help="draw the notes, waveform and levels; a batch takes a folder",
    )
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
        choices=[suffix[1:] for suffix in FORMATS],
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
    files |= {"plot": args.plot, "bitrate": args.bitrate, "tags": dict(map(_parse_tag, args.tag))}
    bank = banks_for_command(args.bank)
    with progress_bar(song.name) as progress:
        report = render_file(song, output, bank, progress=progress, **files, **asdict(options))
    peak = "silent" if report["peak_db"] is None else f"peak {report['peak_db']:.1f} dBFS"
    notes, elapsed_s = counted(report["notes"], "note"), time.perf_counter() - began
    print_message(
        f"{output}: {format_duration(report['length_s'])}, {notes}, {peak}, rendered in {elapsed_s:.1f} s"
        + _naming(report["font"])
    )
    if report["font"] and not args.bank:
        mention_better_font()
    return 0


def _run_batch(args: argparse.Namespace, options: Options, began: float) -> int:
    """Render a batch of songs, print a summary, and return 1 if any song failed or else 0.

    `began` is the value of `time.perf_counter()` when the command started.
    """
    from sampler.batch.log import LOG_NAME
    from sampler.batch.run import Batch
    from sampler.cli.warmup import before_workers
    from sampler.engine.files import OutputFiles

    folder = Path(args.output) if args.output else None
    is_file = folder and (args.output == "-" or folder.suffix.lower() in FORMATS or os.path.lexists(folder))
    if folder and is_file and not folder.is_dir():
        raise SamplerError(f"{folder}: a batch needs a folder for -o, not one file")
    if args.report:
        raise SamplerError(f"--report is for one song; a batch writes each song's report to {LOG_NAME}")
    tags, font = dict(map(_parse_tag, args.tag)), None
    outputs = OutputFiles("", args.bits, args.stems, None, args.labels, args.plot, args.bitrate, tags)
    batch, totals = (
        Batch(args.songs, folder, banks_for_command(args.bank), options, log.warning),
        Counter[str](),
    )
    if not args.scheduler:
        before_workers()
    rows = batch.run(args.format or "wav", outputs, args.scheduler)
    with progress_bar(counted(len(batch.songs), "song")) as progress, closing(rows):
        for row in rows:
            totals["skipped" if row["skipped"] else row["status"]] += 1
            font = font or row.get("font")
            if "error" in row:
                print_message(f"error: {row['error']}")
            progress(totals.total() / len(batch.songs))
    print_message(
        f"{counted(totals['ok'], 'song')} rendered, {totals['skipped']:,} skipped as done, "
        f"{totals['failed']:,} failed, in {time.perf_counter() - began:.1f} s{_naming(font)}"
    )
    if font and not args.bank:
        mention_better_font()
    return 1 if totals["failed"] else 0


def _naming(font: str | None) -> str:
    """Return the end of a summary, which names the General MIDI font if that played any notes."""
    return f", with the font {font}" if font else ""
