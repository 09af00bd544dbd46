"""Measure the time and memory of whole rendering processes, and of FluidSynth on as many cores.

usage: python benchmarks/render_speed.py [songs] [batch] [clips] [unkind] [scaling] [startup] [compare]
                                         [stems] [formats] [phrasing]

Each word runs the function of that name below. With no words, all of them run.
"""

import compileall
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import mido
import numpy as np
import soundfile
from common import BLUPI, FONTS, OPENMSX, SAMPLER, corpus, fluidsynth, print_row, run

FONT = FONTS["FluidR3"]
FIRST_RELEASE = "db41299"  # the commit that `clips` compares with
BOTH_CORES = ("-o", "synth.cpu-cores=2", "-z", 8192)  # FluidSynth options for two cores and large blocks
MIDIRENDERER = """import midirenderer, pathlib, sys
font, song, output = map(pathlib.Path, sys.argv[1:])
output.write_bytes(midirenderer.render_wave_from(font.read_bytes(), song.read_bytes()))"""


def render_command(song, output, *options, bank=FONT):
    """Return the `sampler render` command line for one song or folder of songs."""
    return [*SAMPLER, "render", song, "-o", output, "--bank", bank, *options]


def fastest_of_each(commands, output, runs=3):
    """Run each command `runs` times, and return the cost of each one's fastest run.

    The commands alternate, so that a slow period of the machine affects them all.
    """

    def run_without_old_output(command):
        output.unlink(missing_ok=True)
        return run(command)

    rounds = [[run_without_old_output(command) for command in commands] for _ in range(runs)]
    return [min(costs) for costs in zip(*rounds, strict=True)]


def fastest_run(command, runs=3):
    """Run a command `runs` times, and return the cost of the fastest run.

    The fastest is the best estimate, because other load on the machine can only add time.
    """
    return min(run(command) for _ in range(runs))


def pick_songs():
    """Return ten songs at random from the folder SAMPLER_SONGS, or else from Debian's two collections."""
    folders = [Path(os.environ["SAMPLER_SONGS"])] if "SAMPLER_SONGS" in os.environ else [OPENMSX, BLUPI]
    return random.Random(0).sample(sorted(song for each in folders for song in each.rglob("*.mid")), 10)


def songs(folder):
    """Time ten songs in sampler, FluidSynth and midirenderer, with each of three fonts.

    This needs `pip install midirenderer`, which cannot read the SF3 font.
    """
    output = folder / "out.wav"
    for name, font in FONTS.items():
        options = () if name == "TimGM6mb" else ("--bank", font, "--tsm", "auto")
        print_row(name, "sampler s", "its CPU s", "FluidSynth s", "ratio", "midirenderer s", "MB")
        totals = np.zeros(4)
        for song in pick_songs():
            commands = [
                [*SAMPLER, "render", song, "-o", output, *options],
                fluidsynth(font, song, output, *BOTH_CORES),
                *[[sys.executable, "-c", MIDIRENDERER, font, song, output]] * (font.suffix == ".sf2"),
            ]
            ours, fluid, *other = fastest_of_each(commands, output)
            totals += (row := [ours.wall_s, ours.cpu_s, fluid.wall_s, other[0].wall_s if other else np.nan])
            print_row(song.name, *row[:3], row[2] / row[0], row[3], round(ours.peak_mb))
        print_row("Total", *totals[:3], totals[2] / totals[0], totals[3], "")


def phrasing(folder):
    """Time ten songs on FluidR3, without and with `--phrasing 1`."""
    output, totals = folder / "out.wav", np.zeros(2)
    print_row("Song", "plain s", "phrased s", "ratio", "MB")
    for song in pick_songs():
        plain = render_command(song, output, "--tsm", "auto")
        costs = fastest_of_each([plain, [*plain, "--phrasing", 1]], output)
        totals += (row := [cost.wall_s for cost in costs])
        print_row(song.name, *row, row[1] / row[0], round(costs[1].peak_mb))
    print_row("Total", *totals, totals[1] / totals[0], "")


def batch(folder):
    """Time the OpenMSX songs as one sampler batch, and in two FluidSynth processes at a time."""

    def ours():
        shutil.rmtree(folder / "batch", ignore_errors=True)
        return run(render_command(OPENMSX, folder / "batch", "--tsm", "auto"))

    def theirs():
        began = time.perf_counter()
        with ThreadPoolExecutor(2) as pool:
            list(
                pool.map(run, (fluidsynth(FONT, s, folder / f"{s.stem}.wav") for s in OPENMSX.glob("*.mid")))
            )
        return time.perf_counter() - began

    cost, fluid_s = map(min, zip(*((ours(), theirs()) for _ in range(3)), strict=True))
    print_row("Batch", "sampler s", "its CPU s", "two FluidSynths s", "ratio", "MB")
    print_row("openmsx", cost.wall_s, cost.cpu_s, fluid_s, fluid_s / cost.wall_s, round(cost.peak_mb))


def clips(folder):
    """Time 200 short clips in this checkout, in the first release and in tinysoundfont.

    This needs a git checkout, for the first release, and `pip install --no-deps tinysoundfont`.
    """
    here = Path(__file__).resolve().parent
    subprocess.run(["git", "clone", "-q", here.parent, folder / "old"], check=True)
    subprocess.run(["git", "-C", folder / "old", "checkout", "-q", FIRST_RELEASE], check=True)
    players = {"sampler": here.parent, FIRST_RELEASE: folder / "old", "tinysoundfont": here.parent}
    print_row("200 clips, CPU s", *players, f"share of {FIRST_RELEASE}")
    for font in FONTS["FluidR3"], FONTS["TimGM6mb"]:

        def seconds(player, font=font):
            command = [sys.executable, here / "clips.py", player, font]
            return float(
                subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(players[player])})
            )

        costs = [min(column) for column in zip(*([*map(seconds, players)] for _ in range(3)), strict=True)]
        print_row(font.name, *costs, costs[0] / costs[1])


def write_performance(path, notes, gap_ms):
    """Write a random piano performance of `notes` notes as a MIDI file, and return its path."""
    song, last = mido.MidiFile(ticks_per_beat=500), 0
    track = song.add_track()
    for at, message in sorted(piano_events(notes, gap_ms), key=lambda event: event[0]):
        track.append(message.copy(skip_checks=True, time=at - last))
        last = at
    song.save(path)
    return path


def piano_events(notes, gap_ms):
    """Yield (time in ms, MIDI message) for a random pedalled performance over the whole keyboard.

    No two notes have the same key, velocity and length. Notes start `gap_ms` apart on average.
    """
    rng, at, seen = random.Random(1), 0, set()
    while len(seen) < notes:
        key, velocity, length = round(rng.triangular(21, 108)), rng.randint(25, 120), rng.randint(60, 1500)
        if (key, velocity, length) in seen:
            continue
        seen.add((key, velocity, length))
        yield at, mido.Message("note_on", note=key, velocity=velocity)
        yield at + length, mido.Message("note_off", note=key)
        if len(seen) % 30 == 1:
            yield at, mido.Message("control_change", control=64, value=0)
            yield at + 40, mido.Message("control_change", control=64, value=127)
        at += rng.randint(0, 2 * gap_ms)


def unkind(folder):
    """Time the hard cases: a piano piece with no two notes alike, and banks made from real recordings."""
    piano, output, bank = (
        write_performance(folder / "piano.mid", 2400, 100),
        folder / "out.wav",
        folder / "b.yaml",
    )
    print_row("Case", "seconds", "times real time", "MB")

    def measure(name, command):
        cost = fastest_run(command, 2)
        print_row(
            name, cost.wall_s, round(soundfile.info(output).duration / cost.wall_s), round(cost.peak_mb)
        )

    measure("pedalled piano, FluidR3", render_command(piano, output, "--tsm", "auto"))
    for name, song, method in (
        ("piano", piano, "pv"),
        ("violin-section", corpus() / "songs/haendel_hallelujah.mid", "wsola"),
        ("violin-section", corpus() / "songs/haendel_hallelujah.mid", "pv"),
    ):
        run([*SAMPLER, "bank", "new", corpus() / "notes" / name, "-o", bank, "--force"])
        measure(
            f"{song.name}, recorded {name}, {method}",
            render_command(song, output, "--tsm", method, bank=bank),
        )


def scaling(folder):
    """Measure how time and memory grow with a song repeated ten times, and with a million notes."""
    song, output = OPENMSX / "keep_on_rolling.mid", folder / "out.wav"
    once = mido.MidiFile(song)
    events = [m for m in mido.merge_tracks(once.tracks) if m.type != "end_of_track"]
    mido.MidiFile(ticks_per_beat=once.ticks_per_beat, tracks=[events * 10]).save(folder / "long.mid")
    short, long = (
        fastest_run(render_command(s, output, "--tsm", "auto"), 2) for s in (song, folder / "long.mid")
    )
    print_row("Case", "seconds", "MB")
    print_row("once", short.wall_s, round(short.peak_mb))
    print_row("ten times over", long.wall_s, round(long.peak_mb))
    print_row("ratio", long.wall_s / short.wall_s, long.peak_mb / short.peak_mb)
    # A child's peak memory starts from that of this process, so the large song is built in another one.
    with ProcessPoolExecutor(1) as other:
        song = other.submit(write_performance, folder / "many.mid", 1_000_000, 2).result()
    many = run(render_command(song, output, "--tsm", "auto"))
    print_row("a million notes", many.wall_s, round(many.peak_mb))


def startup(folder):
    """Time `sampler --help`, a first render with an empty kernel cache, and the renders after it."""
    command = [
        *SAMPLER,
        "render",
        corpus() / "midi-conformance/test-c-major-scale.mid",
        "-o",
        folder / "out.wav",
    ]
    print_row("--help", fastest_run([*SAMPLER, "--help"]).wall_s)
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "cache")
    print_row("first run", run(command).wall_s)
    print_row("later runs", fastest_run(command).wall_s)
    del os.environ["NUMBA_CACHE_DIR"]


def compare(folder):
    """Time `sampler compare`, with its page, on a song of six instruments."""
    song = Path(__file__).parents[1] / "songs/lantern.mid"
    for name, bank in (("default bank", []), ("FluidR3", ["--bank", FONT])):
        costs = [run([*SAMPLER, "compare", song, *bank, "-o", folder / f"{name}{n}"]) for n in range(3)]
        print_row(f"compare {song.name}, {name}", min(costs).wall_s)


def output_songs():
    """Return the songs on which `stems` and `formats` are timed."""
    names = ("keep_on_rolling", "tttheme2", "harp_harmony", "city_blues_redfarn")
    real = ("haendel_hallelujah.mid", "mozart_diesirae.mid", "Negra_Sombra.kar")
    return [*(OPENMSX / f"{name}.mid" for name in names), *(corpus() / "songs" / name for name in real)]


def stems(folder):
    """Time songs with and without WAV stems, with each of two fonts."""
    output = folder / "out" / "mix.wav"

    def run_in_empty_folder(command):
        shutil.rmtree(output.parent, ignore_errors=True)
        output.parent.mkdir()
        return run(command)

    for name, options in (("FluidR3", ("--bank", FONT, "--tsm", "auto")), ("TimGM6mb", ())):
        print_row(name, "stems", "mix s", "its CPU s", "with stems s", "its CPU s", "ratio", "MB")
        for song in output_songs():
            command = [*SAMPLER, "render", song, "-o", output, *options]
            commands = command, [*command, "--stems", output.parent / "stems"]
            mix, both = map(min, zip(*([*map(run_in_empty_folder, commands)] for _ in range(3)), strict=True))
            count = len(list((output.parent / "stems").iterdir()))
            print_row(song.name, count, *mix[:2], *both[:2], both.wall_s / mix.wall_s, round(both.peak_mb))


def formats(folder):
    """Time rendering to MP3 and Ogg, and rendering a WAV that ffmpeg then encodes at a like bit rate."""
    wav = folder / "out.wav"
    for name, suffix, options, ffmpeg_options in (
        ("MP3, variable", "mp3", (), ("-q:a", 4)),
        ("MP3, 192 kbit/s", "mp3", ("--bitrate", 192), ("-b:a", "192k")),
        ("Ogg", "ogg", (), ("-c:a", "libvorbis", "-q:a", 4)),
    ):
        print_row(name, "sampler s", "its CPU s", "WAV and ffmpeg s", "their CPU s", "ratio", "size ratio")
        ours, theirs = folder / f"ours.{suffix}", folder / f"theirs.{suffix}"
        for song in output_songs()[:3]:
            commands = {
                ours: [*SAMPLER, "render", song, "-o", ours, *options],
                wav: [*SAMPLER, "render", song, "-o", wav],
                theirs: ["ffmpeg", "-nostdin", "-i", wav, *ffmpeg_options, theirs],
            }
            rounds = [
                [fastest_of_each([c], output, 1)[0] for output, c in commands.items()] for _ in range(3)
            ]
            direct, rendering, encoding = map(min, zip(*rounds, strict=True))
            wall_s, cpu_s = rendering.wall_s + encoding.wall_s, rendering.cpu_s + encoding.cpu_s
            size_ratio = ours.stat().st_size / theirs.stat().st_size
            print_row(song.name, *direct[:2], wall_s, cpu_s, direct.wall_s / wall_s, size_ratio)


def main():
    """Run the benchmarks that the arguments name, or all of them, each in a temporary folder."""
    # Compile the bytecode first, as installing the package does.
    compileall.compile_dir(Path(__file__).parents[1] / "sampler", quiet=1)
    parts = {part.__name__: part for part in (songs, batch, clips, unkind, scaling, startup, compare)}
    parts |= {part.__name__: part for part in (stems, formats, phrasing)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
        print()


if __name__ == "__main__":
    main()
