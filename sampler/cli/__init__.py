"""The `sampler` command. Each subcommand is a module with `add_arguments(parser)` and `run(args)`."""

import argparse
import atexit
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from sampler.cli.arguments import expand_wildcards
from sampler.cli.console import discard, is_closed_pipe, prepare_streams, print_message, printing_log
from sampler.errors import OutputError, SamplerError
from sampler.process import tune_process
from sampler.version import __version__

# Each subcommand, with its summary for `--help`. The name is also that of its module in this package.
COMMANDS = {
    "render": "render MIDI songs to audio",
    "play": "play a MIDI song through the speakers",
    "compare": "compare TSM methods per instrument and keep the best",
    "bank": "make, show, check, extract or export a bank; download or choose a font",
    "info": "list a song's tempo, metre, loop, tracks and instruments",
    "stretch": "change a recording's length but not its pitch",
    "shift": "change a recording's pitch but not its length",
    "separate": "split a recording into harmonic and percussive parts",
    "chorus": "thicken a recording with detuned, delayed copies",
    "pitch": "detect a recording's pitch",
}
# These commands need most of the kernels, so the first miss in the kernel cache compiles them all.
_RENDERING_COMMANDS = ("render", "play", "compare")


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises `SamplerError` for bad arguments, where argparse would exit."""

    def error(self, message: str) -> NoReturn:
        """Raise `SamplerError` with the message from argparse and a pointer to `--help`."""
        raise SamplerError(f"{message} (see `{self.prog} --help`)")


def build_parser(command: str | None) -> argparse.ArgumentParser:
    """Build the argument parser, with the arguments of `command` only.

    The other subcommands are listed, but their modules are not imported, which keeps start-up quick.
    """
    parser = _Parser(prog="sampler", description="Render MIDI songs from recordings of instruments.")
    parser.add_argument("--version", action="version", version=f"sampler {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        sub = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name == command:
            module = import_module(f"sampler.cli.{name}")
            module.add_arguments(sub)
            sub.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one `sampler` command, and return its exit status.

    The status is 0 for success, 2 for bad input, 1 for any other failure, and 130 after an interrupt.
    Without `argv`, the arguments come from `sys.argv` and the command takes over the whole process: it
    applies `prepare_streams` and `tune_process`, treats SIGTERM like Ctrl-C, and on Windows expands
    wildcards.
    """
    whole_process = argv is None
    if argv is None:
        argv = expand_wildcards(sys.argv[1:]) if sys.platform == "win32" else sys.argv[1:]
        prepare_streams()
        tune_process()
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with printing_log():
            args = build_parser(argv[0] if argv else None).parse_args(argv)
            if whole_process and argv[0] in _RENDERING_COMMANDS:
                from sampler.jit import cache_miss_hooks

                cache_miss_hooks.append(lambda: import_module("sampler.cli.warmup").compile_all())
            status = int(args.run(args) or 0)
            sys.stdout.flush()  # A closed pipe must be found here, and not while Python exits.
            return status
    except SamplerError as error:
        print_message(f"error: {error}")
        return 1 if isinstance(error, OutputError) else 2
    except (OSError, MemoryError) as error:
        if is_closed_pipe(error):
            discard(sys.stdout)
        else:
            print_message(f"error: {str(error) or 'out of memory'}")
        return 1
    except KeyboardInterrupt:
        print_message("interrupted")
        return 130


def run_and_exit() -> NoReturn:
    """Run the command in `sys.argv`, and end the process with its status. This is the `sampler` program.

    Python would then free every module and object one by one, which takes a tenth of a short render's time.
    So the process ends as soon as its threads and its other exit handlers have finished.
    """
    status: int | None = None  # It stays None if `main` raises, and Python then exits as usual.

    @atexit.register  # Handlers run in reverse order, so those that the command adds come first.
    def exit_at_once() -> None:
        if status is not None:
            for stream in (sys.stdout, sys.stderr):
                with suppress(OSError, ValueError):
                    stream.flush()
            os._exit(status)

    status = main()
    sys.exit(status)
