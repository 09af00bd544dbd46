"""Downloading a font from a server on loopback, finding it by name, and making it the default."""

import hashlib
import json
import os
import re
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import module_from_spec, spec_from_file_location

import numpy as np
import pytest
import soundfile

import sampler
from sampler.bank import catalogue
from sampler.bank.installed import default_font
from sampler.midi import Patch
from tests.dls_banks import dls
from tests.helpers import USER_FOLDERS, key_of, note, program, song, span
from tests.soundfonts import soundfont

# Its one preset plays an octave too high, which tells it from the built-in font.
FONT = soundfont({(0, 48): [{"mode": 1, "coarse": 12, "sample": 0}]})
LICENCE = b"The licence\x1b[31m\nof this font."
TUNE = song(program(48), note(60))


def sha256(data):
    return hashlib.sha256(data).hexdigest()


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """A new user's folders, on a machine without fonts."""
    for name in (*USER_FOLDERS, "XDG_DATA_DIRS"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def server(monkeypatch):
    """Serve `server.files` on loopback, in place of the host of the font "musescore"."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.requests.append(self.path)
            body = served.files.get(self.path[1:])
            self.send_response(404 if body is None else 200)
            self.send_header("Content-Length", str(len(body or b"") + served.missing_bytes))
            self.end_headers()
            self.wfile.write(body or b"")

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as served:
        served.files = {"MuseScore_General.sf2": FONT, "License.md": LICENCE}
        served.url, served.requests, served.missing_bytes = f"http://127.0.0.1:{served.server_port}", [], 0
        font, text = (catalogue.RemoteFile(f"{served.url}/{n}", sha256(d)) for n, d in served.files.items())
        known = catalogue.KNOWN_FONTS["musescore"]._replace(font=font, licence_text=text)
        monkeypatch.setitem(catalogue.KNOWN_FONTS, "musescore", known)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=served.serve_forever, args=(0.01,)).start()
        yield served
        served.shutdown()


def test_a_font_is_downloaded_once_with_its_licence_and_then_found_by_name(cli, server, studio, monkeypatch):
    assert cli("bank", "get").out.split()[-1] == "no"
    first, again = cli("bank", "get", "musescore"), cli("bank", "get", "MuseScore")
    assert (first.status, again.status, len(server.requests)) == (0, 0, 2)
    assert ("of this font." in first.out, "\x1b" in first.out, "MIT licence" in first.err) == (
        True,
        False,
        True,
    )
    assert "MuseScore_General " in cli("bank", "list").out

    monkeypatch.setenv("SAMPLER_FONTS", str(studio.write("other/MuseScore_Lite.sf2", b"").parent))
    bank = studio.write("a.yaml", "instruments: {a: {soundfont: musescore, program: 48}}")
    assert [round(key_of(sampler.render(TUNE, name))) for name in ("musescore", bank)] == [72, 72]


def test_the_real_debian_font_is_downloaded_with_progress(server, installed):
    data = server.files["M.sf3"] = installed("/usr/share/sounds/sf3/MuseScore_General_Lite.sf3").read_bytes()
    shares = []
    path = sampler.get_font(f"{server.url}/M.sf3", sha256(data).upper(), progress=shares.append)
    assert (path.read_bytes() == data, 0 < shares[len(shares) // 2] < 1, shares[-1]) == (True, True, 1)
    bank = sampler.load_bank(font="m")
    assert [bank.find(patch)[0].tsm.method for patch in (Patch(0), Patch(49), Patch(drums=True))] == [
        "wsola",
        "pv",
        "ola",
    ]
    assert not set(bank.instruments) & set(sampler.load_bank().instruments)


@pytest.mark.parametrize("fault", ["checksum", "404", "connection was lost", "cannot be reached"])
def test_a_failed_download_leaves_nothing_and_says_how_to_fetch_the_file(server, home, fault):
    if fault == "checksum":
        server.files["MuseScore_General.sf2"] = FONT[:-1]
    elif fault == "404":
        del server.files["License.md"]
    elif fault == "cannot be reached":
        server.shutdown()
        server.server_close()
    else:
        server.missing_bytes = 100
    advice = f"by hand.*save it as {re.escape(str(home))}"
    with pytest.raises(sampler.SamplerError, match=f"{server.url}/.*({fault}).*{advice}"):
        sampler.get_font("musescore")
    assert not home.exists()


def test_an_interrupted_download_leaves_nothing(server, home):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sampler.get_font("musescore", progress=interrupt)
    assert not home.exists()


def test_an_address_needs_a_checksum_and_cannot_leave_the_font_folder(cli, server, home):
    assert "--sha256" in cli("bank", "get", f"{server.url}/a.sf2").err
    assert "end in .sf2" in cli("bank", "get", f"{server.url}/a.exe", "--sha256", sha256(FONT)).err
    assert server.requests == []
    server.files["..%2F..%2Fa.sf2"] = FONT
    path = sampler.get_font(f"{server.url}/..%2F..%2Fa.sf2", sha256(FONT))
    assert path == home / "sampler/soundfonts/a.sf2"


def test_the_default_font_changes_the_commands_but_not_python(cli, server, studio):
    def render():
        outcome = cli("render", path, "--report", studio.folder / "r.json")
        font = json.loads((studio.folder / "r.json").read_text())["font"]
        assert f"with the font {font}" in outcome.err
        return font, soundfile.read(path.with_suffix(".wav"))[0]

    path, in_python = studio.write("a.mid", TUNE), sampler.render(TUNE)
    _, built_in = render()
    assert "lacks 135 sounds" in cli("bank", "get", "musescore", "--default").err
    font, audio = render()
    assert (font, round(key_of(span(audio, 0.2, 0.8)))) == ("MuseScore_General", 72)
    assert cli("bank", "default").out.startswith("MuseScore_General (")
    assert np.array_equal(sampler.render(TUNE), in_python)

    assert (
        cli(
            "compare", path, "--tsm", "pv", "-o", studio.folder / "o", "--write", studio.folder / "b.yaml"
        ).status
        == 0
    )
    assert round(key_of(sampler.render(TUNE, studio.folder / "b.yaml"))) == 72
    assert cli("bank", "default", "--reset").out == "TimGM6mb (built in)\n"
    assert np.array_equal(render()[1], built_in)


def test_a_default_font_that_has_gone_says_how_to_go_back(cli, studio):
    font = studio.write("f.sf2", FONT)
    assert cli("bank", "default", font).status == 0
    font.unlink()
    outcome = cli("render", studio.write("a.mid", TUNE))
    assert (outcome.status, "f.sf2: no such file" in outcome.err, "--reset" in outcome.err) == (2, True, True)
    assert "must be a General MIDI font" in cli("bank", "default", studio.bank(np.ones(9))).err


def test_only_the_first_render_mentions_the_better_font(cli, studio):
    path = studio.write("a.mid", TUNE)
    assert [cli("render", path).err.count("bank get musescore") for _ in range(2)] == [1, 0]


@pytest.mark.posix
def test_two_links_to_one_font_are_not_ambiguous(studio, monkeypatch):
    font = studio.write("fonts/Probe_Lite.sf2", FONT)
    font.with_name("Probe_General.sf2").symlink_to(font)
    monkeypatch.setenv("SAMPLER_FONTS", str(font.parent))
    assert sampler.load_bank("probe").layers[1].path.samefile(font)
    studio.write("fonts/Probe_Other.sf2", FONT)
    with pytest.raises(sampler.SamplerError, match="could be any of Probe_General, Probe_Other"):
        sampler.load_bank("probe")


def test_a_batch_is_rendered_again_when_its_font_or_a_new_option_changes(cli, studio):
    def skipped(*flags):
        outcome = cli(
            "render", studio.folder / "songs", "-o", studio.folder / "out", "--format", "ogg", *flags
        )
        assert outcome.status == 0, outcome.err
        return "1 skipped" in outcome.err

    studio.write("songs/a.mid", TUNE)
    cave, flags = studio.record("cave.wav", np.ones(9)), []
    assert [skipped(), skipped()] == [False, True]
    cli("bank", "default", studio.write("f.sf2", FONT))
    assert [skipped(), skipped()] == [False, True]
    more = [
        "--level=1=-3",
        "--pan=1=1",
        "--reverb-level=0",
        "--bitrate=96",
        "--tag=album=A",
        f"--reverb={cave}",
    ]
    for flag in (*more, f"--plot={studio.folder / 'plots'}"):
        flags.append(flag)
        assert [skipped(*flags), skipped(*flags)] == [False, True], flag
    (studio.folder / "plots/a.png").unlink()
    assert not skipped(*flags)
    studio.record("cave.wav", np.ones(10))
    assert not skipped(*flags)


def test_the_dls_bank_of_windows_is_listed_and_works_wherever_a_font_does(cli, studio, monkeypatch):
    studio.write("Windows/System32/drivers/gm.dls", dls())
    monkeypatch.setenv("SYSTEMROOT", str(studio.folder / "Windows"))
    assert "gm.dls" in cli("bank", "list").out
    assert cli("bank", "extract", "gm", "--program", 0, "-o", studio.folder / "out").status == 0
    named = studio.write("a.yaml", "instruments: {a: {soundfont: gm, tune_cents: 100}}")
    banks = sampler.load_bank(font="gm"), named, *(studio.folder / "out").glob("*.yaml")
    assert [round(key_of(sampler.render(song(note(60)), bank))) for bank in banks] == [60, 61, 60]


@pytest.mark.parametrize(("variable", "inside"), [("SAMPLER_FONTS", "."), ("XDG_DATA_DIRS", "soundfonts")])
def test_a_variable_lists_folders_as_the_systems_path_does(cli, studio, monkeypatch, variable, inside):
    fonts = [studio.write(f"{name}/{inside}/Probe_{name}.sf2", FONT) for name in "ab"]
    monkeypatch.setenv(variable, os.pathsep.join(str(studio.folder / name) for name in "ab"))
    assert [str(font) in cli("bank", "list").out for font in fonts] == [True, True]


def test_the_built_in_font_is_the_tested_one_or_the_user_is_told(studio, monkeypatch, caplog):
    find = default_font.__wrapped__  # without its cache
    data = find().read_bytes()
    assert (sha256(data), caplog.messages) == (
        "82475b91a76de15cb28a104707d3247ba932e228bada3f47bba63c6b31aaf7a1",
        [],
    )
    release = spec_from_file_location("pretty_midi", studio.write("new/__init__.py", ""))
    monkeypatch.setitem(sys.modules, "pretty_midi", module_from_spec(release))
    with pytest.raises(sampler.SamplerError, match=r"built-in font.*is missing.*pip install"):
        find()
    changed = studio.write("new/TimGM6mb.sf2", data[:100_000] + b"new" + data[100_003:])
    assert (find(), ["font has changed" in message for message in caplog.messages]) == (changed, [True])
