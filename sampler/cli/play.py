"""The `play` command, which plays a song through the speakers while it is being rendered."""

import argparse
from contextlib import closing
from pathlib import Path

from sampler.cli.console import format_duration, progress_bar
from sampler.cli.fonts import banks_for_command, mention_better_font
from sampler.cli.render_options import add_options, parse_options
from sampler.errors import SamplerError, counted, log

_MAX_QUEUED_S = 60  # how far the rendering may run ahead of playback; a judgement

# Playback begins before the song's peak is known, so these options differ from those of `sampler render`.
# The default gain is `live.stream.DEFAULT_GAIN_DB`, which is not imported so that `--help` stays quick.
_OWN_HELP = {
    "gain_db": "apply this fixed gain in dB and a limiter (-6; with --loop, the peak is brought to -1 dBFS)",
    "lufs": "reach this loudness in LUFS with a limiter; the whole song is rendered before it plays",
    "jobs": "use this many threads; the default is one for each core",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sampler play` to its parser."""
    parser.add_argument("song", type=Path, metavar="SONG", help="a MIDI file")
    add_options(parser, _OWN_HELP)


def run(args: argparse.Namespace) -> None:
    """Play the song to its end, and warn if the rendering could not keep up."""
    from sampler.live.speakers import Speakers
    from sampler.live.stream import SongStream

    options = parse_options(args)
    stream = SongStream(args.song, banks_for_command(args.bank), options)
    with Speakers(options.rate) as speakers, closing(stream.blocks()) as blocks:
        if (first := next(blocks, None)) is None:
            raise SamplerError(f"{args.song}: makes no sound")
        speakers.put(first)
        if not args.bank:
            mention_better_font()
        with progress_bar(f"{args.song.name} ({format_duration(stream.length_s)})") as progress:

            def show_progress() -> None:
                progress(stream.progress(speakers.played))

            for block in blocks:
                speakers.put(block)
                speakers.wait(_MAX_QUEUED_S * options.rate, show_progress)
            speakers.finish(show_progress)
    if speakers.gaps:
        gaps = counted(speakers.gaps, "gap")
        log.warning(f"{args.song}: rendering fell behind, and left {gaps}; `sampler render` writes it whole")
