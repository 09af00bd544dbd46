import argparse
import os
import re
import sys
import time
from collections import Counter
from contextlib import closing
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sampler import limits
from sampler.cli.arguments import add_bank, add_bits
from sampler.cli.console import clock, progress_bar, say
from sampler.errors import SamplerError, counted, log

if TYPE_CHECKING:
    from sampler.engine.options import Options


def add_arguments(parser: argparse.ArgumentParser) -> None:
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
        "--format", choices=("wav", "flac", "ogg", "mp3"), type=str.lower, help="where -o names no file (wav)"
    )
    add("--jobs", type=int, metavar="N", help="threads for a song, or processes for a batch (one a core)")
    add("--scheduler", metavar="ADDRESS", help="run a batch on this Dask cluster")


def add_options(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    """Those that `play` takes too. Returns the group for the output."""
    add_bank(parser)

    add = parser.add_argument_group("sound").add_argument
    many: dict[str, Any] = {"action": "append", "default": []}
    add(
        "--tsm",
        **many,
        metavar="[INSTRUMENT=]METHOD",
        help="auto, ola, wsola, pv, pv-plain, hpss, wavelet or none",
    )
    add(
        "--assign",
        **many,
        metavar="SELECTOR=INSTRUMENT",
        help="send a part to an instrument: channel:2=cello",
    )
    add("--control", **many, metavar="N=VALUE", help="start a controller there; N may be an SFZ file's label")
    add("--dry", action="store_true", help="no reverb and no chorus")

    add = parser.add_argument_group(
        "song", "A SELECTOR is channel:N, track:N, track:NAME, program:P or drums."
    ).add_argument
    add("--mute", **many, metavar="SELECTOR", help="leave a part out")
    add("--solo", **many, metavar="SELECTOR", help="play only these parts")
    add("--transpose", type=int, default=0, metavar="SEMITONES", help="all but the drums")
    add("--tempo", type=float, default=1.0, metavar="FACTOR", help="above 1 is faster")
    add(
        "--start",
        type=float,
        default=0.0,
        metavar="SECONDS",
        help="begin here, with the controllers as they are then",
    )
    add("--end", type=float, metavar="SECONDS", help="release all notes here")
    add(
        "--max-hours",
        type=float,
        default=limits.SONG_HOURS,
        metavar="H",
        help="refuse longer songs (%(default)g)",
    )

    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--rate", type=int, default=44_100, metavar="HZ", help="the sample rate (%(default)s)")
    add("--gain", type=float, metavar="DB", help="a fixed gain and a limiter, in place of a peak of -1 dBFS")
    add("--lufs", type=float, help="this loudness and a limiter, in place of a peak of -1 dBFS")
    add("--exact-length", action="store_true", help="end where the MIDI file ends")
    add("--trim", action="store_true", help="end where the sound ends")
    add("--loop", action="store_true", help="repeat seamlessly, between the song's loop marks if it has any")
    add("--mono", action="store_true", help="one channel")
    return group


def run(args: argparse.Namespace) -> int:
    began = time.perf_counter()
    options, song, output = options_of(args), args.songs[0], args.output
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
    notes, taken = counted(report["notes"], "note"), time.perf_counter() - began
    say(f"{output}: {clock(report['length_s'])}, {notes}, {peak}, rendered in {taken:.1f} s")
    return 0


def options_of(args: argparse.Namespace) -> "Options":
    from sampler.engine.options import Options

    assign: dict[str | int, str] = {}
    for text in args.assign:
        selector, _, name = text.rpartition("=")
        if not selector or not name:
            raise SamplerError(f'--assign "{text}": write SELECTOR=INSTRUMENT, such as channel:2=cello')
        assign[selector] = name
    methods: dict[str, str] = {}
    for text in args.tsm:  # in `cello=pv:frame_ms=60`, only an = before the settings ends a name
        name, _, method = text.partition("=")
        methods |= {name: method} if method and ":" not in name else {"": text}
    controls: dict[int | str, float] = {}
    for text in args.control:
        name, _, value = text.rpartition("=")
        if not name or not re.fullmatch(r"\s*[-+]?[0-9]+\.?[0-9]*\s*", value):
            raise SamplerError(f'--control "{text}": write N=VALUE, such as 74=100')
        controls[name] = float(value)
    made: dict[str, Any] = {"tsm": methods, "assign": assign, "controls": controls}
    made |= {"gain_db": args.gain, "start_s": args.start, "end_s": args.end}
    return Options(
        **{
            field.name: made.get(field.name, getattr(args, field.name, field.default))
            for field in fields(Options)
        }
    )


def _run_batch(args: argparse.Namespace, options: "Options", began: float) -> int:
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
                say(f"error: {row['error']}")
            progress(totals.total() / len(batch.songs))
    say(
        f"{counted(totals['ok'], 'song')} rendered, {totals['skipped']:,} skipped as done, "
        f"{totals['failed']:,} failed, in {time.perf_counter() - began:.1f} s"
    )
    return 1 if totals["failed"] else 0
