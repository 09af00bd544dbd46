"""The HTML with which results show themselves in a notebook."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from sampler.dsp import Audio
from sampler.errors import one_line
from sampler.io.formats import MP3_BITRATES

# All of these limits are judgements.
_MAX_ROWS = 20
_MAX_CELL_CHARS = 100
_MAX_PLAYER_MINUTES = 10  # A notebook stores its players' audio, at about 1 MB a minute.


def shorten(text: object) -> str:
    """Return text as one line that is short enough for a table's cell or a `repr`."""
    line = one_line(str(text))
    return line if len(line) <= _MAX_CELL_CHARS else f"{line[: _MAX_CELL_CHARS - 3]}..."


def html_table(caption: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Return a short HTML table under a caption, with all text escaped. Rows past the limit are counted."""

    def row(cells: Iterable[object], tag: str) -> str:
        return "".join(f'<{tag} style="text-align: left">{_text(shorten(cell))}</{tag}>' for cell in cells)

    body = [row(cells, "td") for cells in rows[:_MAX_ROWS]]
    if rows[_MAX_ROWS:]:
        body.append(f'<td colspan="{len(header)}">and {len(rows) - _MAX_ROWS:,} more</td>')
    lines = "".join(f"<tr>{line}</tr>" for line in body)
    table = f"<table><thead><tr>{row(header, 'th')}</tr></thead><tbody>{lines}</tbody></table>"
    return f"<p>{_text(caption)}</p>{table if rows else ''}"


def _text(text: str) -> str:
    # Jupyter would typeset whatever lies between two dollar signs as mathematics, unless tags part them.
    return escape(one_line(text)).replace("$", "<span>$</span>")


def html_player(audio: Audio, rate: int) -> str:
    """Return an HTML player that holds audio, (frames,) or (frames, 2), as an MP3 file."""
    import soundfile
    import soxr

    heard, file = audio[: 60 * _MAX_PLAYER_MINUTES * rate], io.BytesIO()
    if not len(heard):
        return ""
    note = f"<p>The player has the first {_MAX_PLAYER_MINUTES} minutes.</p>" * (len(heard) < len(audio))
    if rate not in MP3_BITRATES:
        heard, rate = soxr.resample(heard, rate, 48_000), 48_000
    soundfile.write(file, heard, rate, format="MP3")
    data = base64.b64encode(file.getvalue()).decode()
    return f'<audio controls src="data:audio/mpeg;base64,{data}"></audio>{note}'
