"""The public functions that render one song, to arrays or to files."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np

from sampler.bank import BankLike
from sampler.dsp import Audio
from sampler.dsp.arrays import peak
from sampler.dsp.outline import Outline
from sampler.engine.files import OutputFiles, write_song
from sampler.engine.job import Progress, RenderJob
from sampler.engine.keywords import Methods, RenderKeywords, make_options, takes_options
from sampler.engine.output.labels import list_played_notes
from sampler.engine.output.master import Master
from sampler.engine.output.mixer import BLOCK
from sampler.engine.output.report import Report
from sampler.errors import SamplerError, Warn, counted, log
from sampler.io.files import PathLike
from sampler.io.pages.notebook import html_player, html_table, shorten
from sampler.song import SongLike
from sampler.song.model import Notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Parts(NamedTuple):
    """The result of `render_parts`: a song's mix, its stems, its notes and its report.

    A notebook shows it as a player of the mix, over a table of the stems.
    """

    mix: Audio
    stems: dict[int, Audio]  # by MIDI channel; they add up to the mix
    notes: Notes  # as they sounded
    report: Report

    def __repr__(self) -> str:
        return f"<Parts {self._summary()}>"

    def _repr_html_(self) -> str:
        rows = []
        for channel, stem in self.stems.items():
            names = self.notes.instrument[self.notes.channel == channel].tolist()
            level = f"{20 * np.log10(top):.1f} dBFS" if (top := peak(stem)) else "silent"
            rows.append((channel, ", ".join(dict.fromkeys(names)), f"{len(names):,}", level))
        table = html_table(f"Render {self._summary()}", ("channel", "instrument", "notes", "peak"), rows)
        return html_player(self.mix, self.report["rate"]) + table

    def _summary(self) -> str:
        name, length_s, rate = shorten(self.report["song"]), self.report["length_s"], self.report["rate"]
        return f'of "{name}": {length_s:.1f} s at {rate} Hz, {counted(len(self.stems), "stem")}'


@takes_options
def render(
    song: SongLike,
    bank: BankLike = None,
    rate: int = 44_100,
    tsm: Methods = None,
    *,
    progress: Progress | None = None,
    warn: Warn = log.warning,
    **options: Unpack[RenderKeywords],
) -> Audio:
    """Render a song, and return its audio.

    Each note is resampled to its pitch, and time-scale modification (TSM) gives it its timing and its length.
    Unless `gain_db` or `lufs` is given, the peak is brought to -1 dBFS, with a boost of at most 30 dB.

    Parameters
    ----------
    song : path, bytes, Song or list of notes
        The song, in any form that `load_song` takes.
    bank : Bank, path, font name or a list of these, optional
        The instruments. A later bank overrides an earlier one, and the default General MIDI bank plays
        whatever they lack.
    rate : int, default 44100
        The sample rate in Hz, from 8000 to 384000.
    tsm : str or mapping, optional
        The TSM method for all instruments, or a mapping from instrument names to methods. A method is
        "auto", "ola", "wsola", "pv", "pv-plain", "hpss", "wavelet" or "none". Settings are written as
        "pv:frame_ms=60" or {"method": "pv", "frame_ms": 60}. By default, the bank chooses.
    progress : callable, optional
        A function that is called with the fraction of the work that is done, from 0 to 1.
    warn : callable, optional
        A function that is called once with each distinct warning. By default, the `sampler` logger gets them.

    Returns
    -------
    numpy.ndarray
        The audio as float32, of shape (frames, 2), or (frames,) with `mono`.

    Raises
    ------
    SamplerError
        If the song or a bank cannot be read, or an argument is wrong.
    OutputError
        If a long song does not fit in the temporary folder.

    Examples
    --------
    >>> import sampler
    >>> notes = [(0, 0.5, 60, 100), (0.5, 1, 64, 80)]  # start_s, end_s, key, velocity
    >>> audio = sampler.render(notes, exact_length=True)
    >>> audio.shape
    (44100, 2)
    >>> round(float(abs(audio).max()), 2)  # -1 dBFS
    0.89
    """
    job = RenderJob(song, bank, make_options(rate, tsm, options), warn, progress)
    with job.render_mix() as mix:
        return _join_blocks(mix.blocks, mix.master)


@takes_options
def render_parts(
    song: SongLike,
    bank: BankLike = None,
    rate: int = 44_100,
    tsm: Methods = None,
    *,
    progress: Progress | None = None,
    warn: Warn = log.warning,
    **options: Unpack[RenderKeywords],
) -> Parts:
    """Render a song, and return its mix, a stem for each MIDI channel, the notes that sounded, and a report.

    Parameters
    ----------
    song, bank, rate, tsm, progress, warn
        These are the same as for `render`.

    Returns
    -------
    mix : numpy.ndarray
        The audio that `render` returns. This and the next three are the fields of a named tuple.
    stems : dict of int to numpy.ndarray
        The audio of each MIDI channel that plays, counted from 1, in the shape of `mix`. Each stem has its
        own share of the effects, and the gain and limiting of the mix, so the stems add up to the mix.
    notes : numpy.recarray
        The notes as they sounded, with the fields start_s, end_s, key, velocity, channel, instrument,
        program, drums and track.
    report : dict
        The report that `render_file` returns. Its loudness is always measured.

    Raises
    ------
    SamplerError
        If the song or a bank cannot be read, or an argument is wrong.
    OutputError
        If a long song does not fit in the temporary folder.

    Examples
    --------
    >>> import sampler
    >>> parts = sampler.render_parts([(0, 0.5, 60, 100), (0.5, 1, 64, 80)], transpose=2)
    >>> list(parts.stems), parts.notes.key.tolist(), parts.report["peak_db"]
    ([1], [62, 66], -1.0)
    """
    job = RenderJob(song, bank, make_options(rate, tsm, options), warn, progress, stems=True)
    with job.render_mix(metered=True) as (plan, master, blocks):
        audio = _join_blocks(blocks, master)
        stems = {channel: _join_blocks(stem, master) for channel, stem in job.render_stems(plan, master)}
    return Parts(audio, stems, list_played_notes(job.song, plan), job.report(plan, master, metered=True))


@takes_options
def render_file(
    song: SongLike,
    path: PathLike,
    bank: BankLike = None,
    rate: int = 44_100,
    tsm: Methods = None,
    *,
    bits: int | str = 16,
    stems: PathLike | None = None,
    report: PathLike | None = None,
    labels: PathLike | None = None,
    plot: PathLike | None = None,
    bitrate: float | None = None,
    tags: Mapping[str, object] | None = None,
    progress: Progress | None = None,
    warn: Warn = log.warning,
    **options: Unpack[RenderKeywords],
) -> Report:
    """Render a song to an audio file, and return a report of what was played.

    The audio is never all in memory at once. An existing file that sampler did not write is moved to
    `NAME.bak`, with a warning.

    Parameters
    ----------
    song, bank, rate, tsm, progress, warn
        These are the same as for `render`.
    path : path
        The file to write. Its extension chooses WAV, FLAC, Ogg, MP3, Opus or M4A. "-" sends a WAV to standard
        output. Opus is rendered at 48000 Hz, unless it can hold `rate`. M4A needs the ``aac`` extra.
    bits : {16, 24, "float"}, default 16
        The bit depth. FLAC cannot hold "float".
    stems : path, optional
        A folder that gets an audio file for each MIDI channel. These files add up to the mix.
    report : path, optional
        A JSON file that gets the report.
    labels : path, optional
        A CSV file that gets the notes as they sounded.
    plot : path, optional
        A PNG, SVG or PDF file that gets the picture that `plot` draws.
    bitrate : float, optional
        The bit rate of a lossy format in kbit/s, from 6 to 512. By default, the encoder chooses.
    tags : mapping, optional
        Text for the tags title, artist, album, date, genre, track, comment and copyright.

    Returns
    -------
    dict
        The report, with the keys format, song, font, rate, length_s, notes, unplayed_notes, peak_db, lufs,
        gain_db, limited_db, instruments, warnings, inaudible and stems. The loudness, "lufs", is None unless
        `report` or `lufs` is given.

    Raises
    ------
    SamplerError
        If the song or a bank cannot be read, an argument is wrong, or an output would overwrite an input.
    OutputError
        If a file cannot be written.

    Examples
    --------
    >>> import sampler
    >>> report = sampler.render_file([(0, 1, 60, 100)], "note.flac", bits=24, exact_length=True)
    >>> report["length_s"], report["notes"], report["peak_db"]
    (1.0, 1, -1.0)
    """
    files = OutputFiles(path, bits, stems, report, labels, plot, bitrate, tags)
    return write_song(song, bank, make_options(rate, tsm, options), files, warn, progress)


def plot(parts: Parts) -> "Figure":
    """Draw a render: a piano roll coloured by part, over the waveform and each part's level.

    Parameters
    ----------
    parts : Parts
        What `render_parts` returns. A part is a MIDI channel.

    Returns
    -------
    matplotlib.figure.Figure
        The picture. A notebook shows it, and its `savefig` method writes it to a file.

    Raises
    ------
    SamplerError
        If `parts` is not a result of `render_parts`.

    Examples
    --------
    >>> import sampler
    >>> figure = sampler.plot(sampler.render_parts([(0, 0.5, 60, 100), (0.5, 1, 64, 80)]))
    >>> len(figure.axes)
    3
    """
    from sampler.engine.output.picture import draw_render

    if not isinstance(parts, Parts):
        raise SamplerError(f"plot takes the result of render_parts, not {type(parts).__name__}")
    outlines = {channel: Outline.of(stem) for channel, stem in parts.stems.items()}
    return draw_render(
        parts.report["song"], parts.report["rate"], parts.notes, Outline.of(parts.mix), outlines
    )


def _join_blocks(blocks: Iterator[Audio], master: Master) -> Audio:
    """Join finished blocks into one array of shape (frames, 2), or (frames,) for mono."""
    audio = np.empty((master.frames, master.channels), np.float32)
    for index, block in enumerate(blocks):
        audio[index * BLOCK : (index + 1) * BLOCK] = block
    return audio[:, 0] if master.channels == 1 else audio
