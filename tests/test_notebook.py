"""How songs, banks and renders show in a notebook, and the example notebook."""

import base64
import io
import os
import re
from dataclasses import replace
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
import soundfile
from PIL import Image

import sampler
from sampler.io.pages import notebook
from tests.helpers import RATE, key_of, level_db, note, sine, song

ROOT = Path(__file__).parents[1]
NASTY = "<script>alert('$x$')</script>"


def player_audio(html):
    (data,) = re.findall(r'<audio controls src="data:audio/mpeg;base64,([^"]+)"', html)
    return soundfile.read(io.BytesIO(base64.b64decode(data)))


def test_the_example_notebook_runs_and_shows_its_results(tmp_path, monkeypatch):
    book = nbformat.read(ROOT / "docs/example.ipynb", 4)
    assert not any(cell.get("outputs") for cell in book.cells)
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "TMPDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(Path(sampler.__file__).parents[1]), prepend=os.pathsep)
    nbclient.NotebookClient(book, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = {cell.id: cell.outputs for cell in book.cells if cell.cell_type == "code"}
    warned = {name for name, cell in outputs.items() for out in cell if out.get("name") == "stderr"}
    assert warned == {"export"}  # A SoundFont cannot hold all of the bank's settings.
    shown = {name: cell[-1].data for name, cell in outputs.items() if cell and "data" in cell[-1]}

    assert all(len(data["text/plain"]) < 2000 for data in shown.values())
    assert ">pluck<" in shown["bank"]["text/html"] and ">A3 to C5<" in shown["song"]["text/html"]
    audio, rate = player_audio(shown["player"]["text/html"])
    assert len(audio) > 2 * rate and key_of(audio[: rate // 4]) == pytest.approx(57, abs=0.2)
    picture = Image.open(io.BytesIO(base64.b64decode(shown["plot"]["image/png"])))
    assert picture.width > 600 and np.asarray(picture.convert("L")).std() > 10
    saved = soundfile.read(tmp_path / "tune.wav")[0]
    assert len(saved) == len(audio) and level_db(saved) == pytest.approx(level_db(audio), abs=0.5)
    assert shown["check"]["text/plain"] == "[]"
    exported = sampler.render(song(note(62)), tmp_path / "pluck.sf2", dry=True)
    assert key_of(exported[:RATE]) == pytest.approx(62, abs=0.1)


def test_large_songs_and_banks_show_briefly():
    tune = sampler.Song.from_notes([(n, n + 1, 60, 90) for n in range(500)])
    notes = tune.notes.copy()
    notes.channel = np.arange(500) + 1
    wide = replace(tune.with_notes(notes), name="long" * 1000)
    assert repr(tune) == '<Song "notes": 500 notes on 1 channel, 500.0 s>'
    assert repr(sampler.load_bank()) == "<Bank gm.yaml: 136 instruments>"
    assert repr(sampler.Bank.from_arrays([(sine(), RATE, 69)])) == "<Bank in memory: 1 instrument>"
    assert len(repr(wide)) < 200 and "and 480 more" in wide._repr_html_()
    assert re.search(r">strings<.*?>program 40-47<.*?>8 presets<", sampler.load_bank()._repr_html_())


def test_a_users_names_stay_text():
    bank = sampler.Bank.from_arrays([(sine(), RATE, 69)], name=NASTY)
    tune = replace(sampler.load_song(song(note())), name=NASTY, track_names=(NASTY,))
    for shown in (bank, tune, sampler.render_parts(tune, bank)):
        html = shown._repr_html_()
        assert "&lt;script&gt;" in html and "<script" not in html and "$x$" not in html


@pytest.mark.parametrize("options", [{}, {"rate": 96_000}, {"rate": 9000, "mono": True}])
def test_the_player_holds_the_mix(options, organ):
    parts = sampler.render_parts(song(note()), organ, **options)
    audio, rate = player_audio(parts._repr_html_())
    assert len(audio) / rate == pytest.approx(parts.report["length_s"], abs=0.01)
    assert level_db(audio) == pytest.approx(level_db(parts.mix), abs=0.5)


def test_a_long_player_is_cut_and_says_so(monkeypatch):
    monkeypatch.setattr(notebook, "_MAX_PLAYER_MINUTES", 1)
    html = notebook.html_player(sine(seconds=61, rate=8000), 8000)
    assert len(player_audio(html)[0]) == 60 * 8000 and "the first 1 minutes" in html


def test_an_empty_song_shows():
    empty = sampler.Song.from_notes([])
    parts = sampler.render_parts(empty, warn=lambda _: None)
    assert "0 notes" in empty._repr_html_() and "0 stems" in parts._repr_html_()
    assert sampler.plot(parts)._repr_png_().startswith(b"\x89PNG")
