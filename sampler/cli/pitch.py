"""The `sampler pitch` command, which detects a recording's pitch."""

import argparse
from pathlib import Path

from sampler.cli.console import print_result
from sampler.errors import SamplerError, log
from sampler.io.writing import check_output, write_text
from sampler.midi import hz_to_key, key_to_hz, note_name

# A reference whose length differs from the track's by more frames than this probably has another step. The
# number is a judgement.
_MAX_LENGTH_DIFFERENCE = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sampler pitch` to its parser."""
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="an audio file")
    add("-o", "--output", type=Path, metavar="OUT.f0", help="write the track: Hz on each line, 0 if unvoiced")
    methods = "tracked, autocorrelation, autocorrelation-clipped, cepstrum, hps, log-hps or glogs"
    add("--method", default="tracked", help=f"{methods} (%(default)s)")
    add("--step", type=float, metavar="SECONDS", help="the frame spacing (0.01, or that of the reference)")
    add("--min-hz", type=float, default=25.0, metavar="HZ", help="the lowest pitch to look for (%(default)g)")
    add("--max-hz", type=float, default=4500.0, metavar="HZ", help="the highest pitch (%(default)g)")
    add("--median", type=int, metavar="FRAMES", help="smooth the track (1 for tracked, 3 for the others)")
    add("--plot", type=Path, metavar="FILE.png", help="draw the track")
    add("--over", choices=("spectrogram", "f0-gram"), default="spectrogram", help="the plot's background")
    add("--reference", type=Path, metavar="FILE.f0ref", help="score the track against this one")


def run(args: argparse.Namespace) -> None:
    """Print the pitch of the input file, and score, write or plot its pitch track if asked."""
    import numpy as np

    from sampler.io.audio import read_audio
    from sampler.io.tables import read_table
    from sampler.pitch import detect_pitch, make_search, root_key
    from sampler.pitch.scoring import score_track

    inputs = list(filter(None, (args.input, args.reference)))
    if args.output:
        check_output(args.output, inputs)
    if args.plot:
        check_output(args.plot, inputs, filter(None, [args.output]))
    audio, rate = read_audio(args.input)
    if not len(audio):
        raise SamplerError(f"{args.input}: holds no audio")
    reference = np.ravel(list(read_table(args.reference, 1).rows.values())) if args.reference else None
    step_s = args.step if args.step is not None else 0.01
    if reference is not None and args.step is None:
        step_s = round(len(audio) / rate / len(reference), 3)
        log.info(f"{args.reference}: by its length, its step is {step_s:g} s; --step sets another")
    search_args = (audio, rate, step_s, args.min_hz, args.max_hz)
    track = detect_pitch(*search_args, method=args.method, median=args.median)

    voiced = track[track > 0]
    median_key = hz_to_key(float(np.median(voiced))) if len(voiced) else None
    # `root_key` takes no method or range, so other choices get the median of their own track.
    has_defaults = (args.method, args.min_hz, args.max_hz) == ("tracked", 25, 4500)
    key = root_key(audio, rate) if has_defaults else median_key
    if key is not None:
        cents = round(100 * (key - round(key)))
        print_result(f"{note_name(round(key))} {cents:+} cents ({key_to_hz(key):.2f} Hz, key {key:.2f})")
    else:
        print_result(
            "no single clear pitch"
            + (f"; {len(voiced) / len(track):.0%} of the frames are voiced" if len(voiced) else "")
        )
    if reference is not None:
        if abs(len(reference) - len(track)) > _MAX_LENGTH_DIFFERENCE:
            log.warning(
                f"{args.reference}: has {len(reference)} frames, and the track {len(track)}; check --step"
            )
        for name, value in score_track(track[: len(reference)], reference[: len(track)])._asdict().items():
            print_result(f"{name.replace('_', ' ')}{' error' * ('_' not in name)}: {value:.2f}%")
    if args.output:
        write_text(args.output, "".join(f"{round(hz, 3):.10g}\n" for hz in track))
    if args.plot:
        from sampler.io.plots import save_figure
        from sampler.pitch.plot import draw_track

        save_figure(draw_track(make_search(*search_args), track, reference, args.over), args.plot)
