import io
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile

import sampler
from sampler.io import audio as audiofile
from tests.helpers import RATE, bowed, hit, level_db, note, peak_hz, program, sine, smf, song

SAMPLER = [sys.executable, "-m", "sampler"]


@pytest.fixture(autouse=True)
def files(studio, monkeypatch):
    monkeypatch.chdir(studio.folder)
    studio.write("a.mid", song(program(73), note(69), note(38, channel=10)))
    studio.record("tone.wav", sine(), subtype="PCM_24")


def test_render_writes_a_wav_beside_the_song_and_says_one_line(cli):
    status, out, err = cli("render", "a.mid")
    info = soundfile.info("a.wav")
    assert (status, out, info.samplerate, info.channels, info.subtype) == (0, "", RATE, 2, "PCM_16")
    assert "2 notes, peak -1.0 dBFS, rendered in" in err.splitlines()[-1]


@pytest.mark.parametrize(
    ("name", "bits", "error_db"),
    [
        ("o.wav", 16, -70),
        ("o.wav", 24, -115),
        ("o.WAV", "float", -200),
        ("o.flac", 24, -115),
        ("o.ogg", 16, -15),
        ("o.mp3", 16, -15),
    ],
)
def test_every_format_holds_the_render(cli, name, bits, error_db):
    assert cli("render", "a.mid", "-o", name, "--bits", bits, "--rate", 48_000).status == 0
    wanted, (audio, rate) = sampler.render("a.mid", rate=48_000), soundfile.read(name)
    assert rate == 48_000
    assert level_db(audio[: len(wanted)] - wanted) < level_db(wanted) + error_db


def test_flags_reach_the_render(cli):
    flags = [
        "--tsm",
        "pv",
        "--tsm",
        "drums=none",
        "--tsm",
        "cello=wsola:frame_ms=30",
        "--assign",
        "program:flute=cello",
    ]
    flags += ["--mute", "drums", "--transpose", -12, "--tempo", 2, "--exact-length", "--dry", "--gain", -3]
    assert cli("render", "a.mid", *flags, "--report", "r.json").status == 0
    audio = soundfile.read("a.wav")[0]
    assert (len(audio), peak_hz(audio, 20, 300)) == pytest.approx((RATE / 2, 220), abs=3)
    assert '"tsm": "wsola:frame_ms=30"' in open("r.json").read()  # noqa: PTH123, SIM115


def test_a_wav_goes_to_standard_output():
    piped = subprocess.run([*SAMPLER, "render", "a.mid", "-o", "-"], capture_output=True, check=True).stdout
    assert soundfile.read(io.BytesIO(piped))[0] == pytest.approx(sampler.render("a.mid"), abs=2**-15)


def test_a_wav_past_the_riff_limit_is_rf64(monkeypatch):
    monkeypatch.setattr("sampler.io.encoders._RIFF_BYTES", 1000)
    audiofile.write_audio("big.wav", sine(), RATE, 24)
    assert soundfile.info("big.wav").format == "RF64"
    assert soundfile.read("big.wav")[0] == pytest.approx(sine(), abs=1e-6)


@pytest.mark.parametrize("name", ["long.ogg", "long.mp3"])
def test_long_lossy_files(name):
    audiofile.write_audio(name, sine(seconds=400, rate=16_000), 16_000)
    assert soundfile.info(name).duration == pytest.approx(400, abs=0.2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("render gone.mid", "gone.mid: no such file"),
        ("render tone.wav -o o.wav", "tone.wav: not a MIDI file"),
        ("render a.mid -o o.xyz", "o.xyz: unknown audio extension"),
        ("render a.mid -o no/o.wav", "the folder no does not exist"),
        ("render a.mid -o o.flac --bits float", "FLAC holds"),
        ("render a.mid -o o.mp3 --rate 96000", "MP3 cannot"),
        ("render a.mid --rate 10", "sample rate must be from 8000"),
        ("render a.mid --gain nan", "gain"),
        ("render a.mid --gain 1 --lufs -9", "not both"),
        ("render a.mid --tsm wsolla", 'did you mean "wsola"'),
        ("render a.mid --tsm celo=pv", 'unknown instrument "celo"'),
        ("render a.mid --assign cello", "SELECTOR=INSTRUMENT"),
        ("render a.mid --bank gone.sf2", "gone.sf2: no such file"),
        ("render a.mid --bank .", "bank new"),
        ("render a.mid --report a.mid", "also an input"),
        ("render a.mid --report a.wav", "two outputs"),
        ("render a.mid --start 99", "start"),
        ("render a.mid a.mid -o o.wav", "needs a folder"),
        ("render", "required"),
        ("stretch tone.wav -o tone.wav --factor 2", "also an input"),
        ("stretch tone.wav -o o.wav --factor 5000", "tone.wav: the stretch factor must be"),
        ("stretch a.mid -o o.wav --factor 2", "a.mid: cannot be read as audio"),
        ("shift tone.wav -o o.wav --semitones 2 --method wavlet", 'did you mean "wavelet"'),
        ("separate gone.wav -o parts", "gone.wav: no such file"),
        ("chorus tone.wav -o o.wav --voices 0", "voices"),
        ("pitch tone.wav --median 2", "odd"),
        ("bank extract default --program 3 --variation 9 -o x", "has no"),
        ("compare a.mid -o . --instrument cello", "plays none"),
        ("rander a.mid", "invalid choice"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_file(cli, studio, words, message):
    before = set(studio.folder.iterdir())
    status, out, err = cli(*words.split())
    assert (status, out, len(err.splitlines()), set(studio.folder.iterdir())) == (2, "", 1, before)
    assert message in err


def test_an_output_never_replaces_a_banks_sample(cli, studio):
    studio.write("b.yaml", "instruments: {it: {samples: [{file: tone.wav, root: 69}]}}")
    assert "also an input" in cli("render", "a.mid", "--bank", "b.yaml", "-o", "./tone.wav").err


def test_a_name_cannot_steer_a_stem_or_the_terminal(cli, studio):
    studio.write("b.yaml", "instruments: {../../up: {samples: [{file: tone.wav, root: 69}]}}")
    assert cli("render", "a.mid", "--bank", "b.yaml", "--stems", "stems").status == 0
    assert sorted(path.name for path in (studio.folder / "stems").iterdir()) == [
        "01-up.wav",
        "10-Standard.wav",
    ]
    name = b"[red]\x1b[2J"
    listing = cli(
        "info", studio.write("n.mid", smf(f"00 ff03{len(name):02x}{name.hex()} 00 c02a 00 903c40 64 ff2f00"))
    ).out
    assert listing.splitlines()[2].split() == ["1", "[red]\ufffd[2J", "1", "42", "Cello", "1", "C4-C4"]


@pytest.mark.posix
@pytest.mark.parametrize("name", ["o.wav", "o.flac", "o.ogg", "o.mp3"])
def test_a_full_disk_leaves_the_earlier_output_whole(studio, name):
    import resource

    sampler.render("a.mid")  # so that the command has no compiled code to save
    earlier, before = studio.write(name, "earlier"), set(studio.folder.iterdir())
    run = subprocess.run(
        [*SAMPLER, "render", "a.mid", "-o", name],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000)),
    )
    assert (run.returncode, earlier.read_text(), set(studio.folder.iterdir())) == (1, "earlier", before)
    assert run.stderr.startswith(f"error: {name}: cannot be written")


def test_a_folder_that_cannot_be_made_is_named(cli):
    status, _, err = cli("render", "a.mid", "--stems", "tone.wav/stems")
    assert (status, f"tone.wav{os.sep}stems: cannot be written" in err) == (1, True)


@pytest.mark.posix
@pytest.mark.parametrize(
    "words", [["long.mid", "-o", "out/long.ogg"], ["long.mid", "a.mid", "-o", "out", "--format", "ogg"]]
)
def test_ctrl_c_leaves_the_earlier_output_whole(studio, words):
    studio.write("long.mid", song(program(19), note(60, 0, 1500)))
    earlier = studio.write("out/long.ogg", "earlier")
    with subprocess.Popen([*SAMPLER, "render", *words], stderr=subprocess.PIPE, text=True) as process:
        while not list(earlier.parent.glob(".long*.part")) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert (process.wait(), "Traceback" in process.stderr.read()) == (130, False)
    assert (earlier.read_text(), list(earlier.parent.glob(".*"))) == ("earlier", [])


def test_help_and_version_load_nothing_heavy():
    code = (
        "import sys, sampler.cli as c; [c.build_parser(n) for n in c.COMMANDS]; print('numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
    assert subprocess.check_output([*SAMPLER, "--version"], text=True).split() == [
        "sampler",
        sampler.__version__,
    ]


@pytest.mark.parametrize(
    ("how", "seconds"), [(["--factor", 1.5], 1.5), (["--duration", 0.4], 0.4), (["--map", "m.txt"], 2.5)]
)
def test_stretch(cli, studio, how, seconds):
    studio.write("m.txt", "0.5 2\n")
    status, _, err = cli("stretch", "tone.wav", "-o", "o.wav", *how)
    info = soundfile.info("o.wav")
    assert (status, info.frames, info.subtype, "chose pv" in err) == (0, seconds * RATE, "PCM_24", True)


def test_shift_and_chorus_never_clip(cli, studio):
    assert cli("shift", "tone.wav", "-o", "o.flac", "--semitones", -12, "--method", "wavelet").status == 0
    assert peak_hz(soundfile.read("o.flac")[0]) == pytest.approx(220, abs=0.1)
    studio.record("loud.flac", 1.99 * sine())
    assert "turned down" in cli("chorus", "loud.flac", "-o", "o.wav").err
    assert "turned down" in cli("chorus", "loud.flac", "-o", "o.mp3", "--bits", "float").err


def test_separate_writes_parts_or_a_remix(cli, studio):
    mixture = sine() / 2 + np.pad(hit(0.02), (20_000, RATE - 20_882))
    studio.record("mix.wav", mixture)
    assert cli("separate", "mix.wav", "-o", "parts").status == 0
    assert cli("separate", "mix.wav", "-o", "parts", "--percussive-db", -20).status == 0
    harmonic, percussive, remix = (
        soundfile.read(f"parts/{name}.wav")[0] for name in ("harmonic", "percussive", "remix")
    )
    assert harmonic + percussive == pytest.approx(mixture, abs=1e-6)
    assert harmonic + percussive / 10 == pytest.approx(remix, abs=1e-6)


@pytest.mark.parametrize("over", ["spectrogram", "f0-gram"])
def test_pitch(cli, studio, over):
    studio.record("n.wav", bowed(445, 1.5, vibrato_cents=0))
    studio.write("n.f0ref", "f0 (Hz)\r\n" + "445,0\r\n" * 100)
    status, out, _ = cli(
        "pitch", "n.wav", "-o", "n.f0", "--plot", "n.png", "--over", over, "--reference", "n.f0ref"
    )
    assert (status, out.startswith("A4 +20 cents"), "gross error: 0.00%" in out) == (0, True, True)
    assert np.loadtxt("n.f0")[2:-2] == pytest.approx([445] * 96, abs=1)
    assert (studio.folder / "n.png").stat().st_size > 10_000


def test_info_gives_the_tempo_metre_loop_mode_and_reverb(cli, studio):
    timing = [(0, "ff580403021808"), (1, "ff580406031808"), (2, "ff51030f4240"), (0.5, "b06f00")]
    modes = [(0, "f00843104c00007e00f7"), (0, "f00943104c0201000100f7"), (3, "f0057e7f0901f7")]
    lines = cli("info", studio.write("a.mid", song(timing, modes, note(60, 0, 3)))).out.splitlines()
    assert lines[-5:] == [
        "tempo: 120 bpm at first, then from 60 to 120",
        "metre: 3/4, 6/8 from 0:01.0",
        "loop: 0:00.5 to 0:04.0 (0.50 to 4.00 s)",
        "mode: XG",
        "reverb: hall, at 100% of the usual level",
    ]
