import argparse
from pathlib import Path

from sampler.cli.arguments import add_recording, add_separation, given
from sampler.errors import check_range
from sampler.io.writing import make_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser, "DIR")
    add_separation(parser)
    add = parser.add_argument
    add("--frame-ms", type=float, metavar="MS", help="longer frames call more of the sound percussive (70)")
    for part in ("harmonic", "percussive"):
        add(
            f"--{part}-db",
            type=float,
            metavar="DB",
            help=f"write remix.wav, with this gain on the {part} part",
        )


def run(args: argparse.Namespace) -> None:
    from sampler.cli.recording import Conversion
    from sampler.io.audio import FORMATS, open_audio
    from sampler.tsm.operations import separate
    from sampler.tsm.settings import SEPARATION_MS, Tsm, as_tsm

    gains_db = [args.harmonic_db or 0, args.percussive_db or 0]
    check_range("a part's gain in dB", max(gains_db), -1000, 60)
    with open_audio(args.input):  # before a folder is made for it
        pass
    remix = Path(args.output) if Path(args.output).suffix.lower() in FORMATS else None
    if given(args, "harmonic_db", "percussive_db"):
        outputs = [remix or make_folder(args.output) / "remix.wav"]
    else:
        outputs = [make_folder(args.output) / f"{part}.wav" for part in ("harmonic", "percussive")]
    job = Conversion(args.input, outputs, args.bits)
    with job.naming_it():
        settings = given(args, "frame_ms", "filter", "mask", "filter_length")
        parts = list(separate(job.buffer, job.rate, as_tsm(Tsm("hpss", SEPARATION_MS), **settings)))
    if len(outputs) == 1:
        parts = [parts[0].times(10 ** (gains_db[0] / 20)).plus(parts[1], 10 ** (gains_db[1] / 20))]
    job.write(dict(zip(outputs, parts, strict=True)))
