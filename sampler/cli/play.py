import argparse
from contextlib import closing
from pathlib import Path

from sampler.cli.console import clock, progress_bar
from sampler.cli.render import add_options, options_of
from sampler.errors import SamplerError, counted, log

_AHEAD_S = 60  # of rendered audio, at the most


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("song", type=Path, metavar="SONG", help="a MIDI file")
    add_options(parser)
    parser.add_argument("--jobs", type=int, metavar="N", help="threads (one a core)")


def run(args: argparse.Namespace) -> None:
    from sampler.live.speakers import Speakers
    from sampler.live.stream import Stream

    options = options_of(args)
    stream = Stream(args.song, args.bank, options)
    with Speakers(options.rate) as speakers, closing(stream.blocks()) as blocks:
        if (first := next(blocks, None)) is None:
            raise SamplerError(f"{args.song}: makes no sound")
        speakers.put(first)
        with progress_bar(f"{args.song.name} ({clock(stream.length_s)})") as progress:

            def tick() -> None:
                progress(stream.share(speakers.played))

            for block in blocks:
                speakers.put(block)
                speakers.wait(_AHEAD_S * options.rate, tick)
            speakers.finish(tick)
    if speakers.gaps:
        gaps = counted(speakers.gaps, "gap")
        log.warning(f"{args.song}: rendering fell behind, and left {gaps}; `sampler render` writes it whole")
