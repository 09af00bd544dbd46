"""Printing for the commands. Results go to standard output, and messages go to standard error."""

import errno
import io
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from sampler.errors import log, one_line


def prepare_streams() -> None:
    """Make the process's standard streams safe to print to.

    A stream that is closed, as after `2>&-`, is opened on the null device. Otherwise an output file would get
    its descriptor, and with it the messages of C libraries. On Windows, pipes and files are given UTF-8,
    because the system's code page lacks most of the letters that a name may have.
    """
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            descriptor = os.open(os.devnull, os.O_RDWR)  # the lowest free one, which is the stream's own
            os.set_inheritable(descriptor, True)
            setattr(sys, name, os.fdopen(descriptor, mode, encoding="utf-8", closefd=False))
    if sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING"):
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(encoding="utf-8", errors=stream.errors)


def is_closed_pipe(error: Exception) -> bool:
    """Return whether an error came from writing to a pipe whose reader has gone, as after `| head`.

    Windows reports that as an invalid argument. Its other invalid arguments come with a file's name.
    """
    is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and is_invalid)


def discard(stream: TextIO) -> None:
    """Send a stream to the null device, so that later writes and Python's flush at exit cannot fail."""
    null_device = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null_device, stream.fileno())
    os.close(null_device)


def print_message(message: str) -> None:
    """Print a message to standard error, on one line and without control characters.

    If nobody reads the messages any more, the command goes on without them.
    """
    try:
        print(one_line(message), file=sys.stderr)
    except OSError:
        discard(sys.stderr)


def print_result(result: str) -> None:
    """Print one line of results to standard output, replacing characters that it cannot encode."""
    encoding = sys.stdout.encoding or "utf-8"
    print(one_line(result).encode(encoding, "replace").decode(encoding))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table with aligned columns to standard output.

    In a pipe or a file, the table may be 400 characters wide, so that its rows are seldom wrapped.
    """
    from rich.console import Console
    from rich.table import Table

    table = Table(*header, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(one_line(str(cell)) for cell in row))
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 400)
    with console.capture() as capture:
        console.print(table)
    encoding = sys.stdout.encoding or "utf-8"
    for line in capture.get().splitlines():
        print(line.rstrip().encode(encoding, "replace").decode(encoding))


def format_duration(seconds: float) -> str:
    """Format a duration as minutes, seconds and tenths, such as "3:07.5"."""
    minutes, tenths = divmod(round(seconds * 10), 600)
    return f"{minutes}:{tenths / 10:04.1f}"


class _LogPrinter(logging.Handler):
    """A logging handler that prints each record to standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        """Print one log record, with a prefix such as "warning: " if it is a warning or an error."""
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        print_message(prefix + record.getMessage())


@contextmanager
def printing_log() -> Iterator[None]:
    """Print the library's warnings and notices to standard error while the `with` block runs."""
    printer, level = _LogPrinter(), log.level
    log.addHandler(printer)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(printer)
        log.setLevel(level)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Show a progress bar during a `with` block, and yield a function to call with the fraction done.

    If standard error is not a terminal, nothing is drawn.
    """
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    console = Console(stderr=True)
    with Progress(
        *columns, TimeRemainingColumn(), console=console, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(one_line(label), total=1)
        yield lambda fraction: bar.update(task, completed=fraction)
