"""Damaged input gives audio or a SamplerError, and nothing else. SAMPLER_FUZZ sets how many cases run."""

import os
import random
import re
from pathlib import Path

import numpy as np
import pytest

import sampler
from sampler.bank.sfz.opcodes import OPCODES
from tests.dls_banks import DRUMS, art, connect, dls, instrument, node, packed, region, riff, wave, wsmp, xmf
from tests.helpers import bend, bowed, cc, hit, note, program, rpn, sine, song, sysex
from tests.soundfonts import soundfont

CASES = int(os.environ.get("SAMPLER_FUZZ", 150))
PLAYING = (
    note(60, 0, 0.2) + note(72, 0.1, 0.1, 60) + note(36, 0, 0.1, channel=10) + bend(0.5, 0.1) + cc(1, 99)
)
SONG = song(
    PLAYING, sysex("4110421240007f0041"), program(41), rpn(0, 12), cc(64, 127), [(0.1, "ff510307a120")]
)
SHAPED = {
    "attack": -6000,
    "decay": 0,
    "sustain": 100,
    "release": -3000,
    "cutoff": 9000,
    "q": 50,
    "vibrato": 20,
}
ZONES = [
    SHAPED,
    {"pan": -500, "mode": 3, "sample": 0},
    {"modulators": [(0x0081, 8, 900, 0, 0)], "mode": 1, "sample": 0},
]
FONT = soundfont({(0, 0): ZONES, (128, 0): [{"exclusive": 1, "sample": 0}]}, [(sine(441, 0.005), (20, 120))])
ARTICULATION = art(
    connect(0x207, 0),
    connect(0x20A, 800),
    connect(0x209, -3000),
    connect(0x500, 9000),
    connect(0x206, -600, source=2),
    connect(3, 20, source=1, control=0x81, transform=0x4000),
    connect(0x500, 900, source=5),
    condition=riff(b"cdl ", bytes.fromhex("1000 01000000 1000 02000000 0c00")),
)
DLS = dls(
    instrument(ARTICULATION, regions=[region(), region(wsmp(loop=(20, 50), loop_type=1), channel=2)]),
    instrument(regions=[region(art(connect(1, -960, 2, 0, 1), level=1), key_group=1)], bank=DRUMS),
    waves=[wave(wsmp(loop=(0, 100)), audio=sine(441, 0.003))],
)
XMF = xmf(node(node(DLS), 1), packed(song(PLAYING)))
SFZ = """<control> set_cc20=64 <curve> curve_index=7 v000=0 v127=1
#define $KEY 60
<global> ampeg_release=0.1 cutoff=900 resonance=3 cutoff_oncc1=600 pitchlfo_freq=5 pitchlfo_depth=20
<group> seq_length=1 group=1 off_by=2 xfin_lovel=1 xfin_hivel=90 pitcheg_depth=100 pitcheg_decay=0.1
<region> sample=tone.wav pitch_keycenter=$KEY offset=10 end=9000
loop_start=100 loop_end=199 loop_mode=loop_sustain
<region> sample=hit.wav trigger=release delay=0.01 tune_oncc20=50 tune_curvecc20=7 rt_decay=3
"""
YAML = (Path(__file__).parent / "fixtures/format-1.yaml").read_text().replace("variation: 3", "variation: 0")
YAML = YAML.replace("violin", "piano").replace("wavelet", "resample").replace("root: auto", "root: 60")
NUMBERS = [
    "0",
    "0.5",
    "0.9",
    "2",
    "-1",
    "1",
    "127",
    "128",
    "0.0001",
    "99999",
    "-99999",
    "4294967295",
    "1e9",
    "1e999",
    "nan",
    "",
    "٣",
]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        at, kind = rng.randrange(len(data) + 1), rng.random()
        if kind < 0.8:
            data[at : at + 1] = [rng.choice([0, 1, 0x7F, 0x80, 0xFF, rng.randrange(256), rng.randrange(64)])]
        elif kind < 0.95:
            data[at : at + rng.randrange(6)] = rng.randbytes(rng.randrange(6))
        else:
            del data[at:]
    return bytes(data)


def rewritten(text, rng):
    """Mostly still well formed, so that wild values get as far as the voices."""
    if rng.random() < 0.25:
        return damaged(text.encode(), rng)
    for _ in range(rng.choice([1, 1, 3])):
        number = rng.choice(list(re.finditer(r"-?\b[0-9.]+\b", text)))
        text = text[: number.start()] + rng.choice(NUMBERS) + text[number.end() :]
    for name in rng.sample(sorted(OPCODES), 6) if "<region>" in text else ():
        opcode = name.replace("N", "1") + rng.choice(["", "", "_oncc1"])
        text = text.replace("<region>", f"<region> {opcode}={rng.choice(NUMBERS)}", 1)
    return text


@pytest.mark.kernels
@pytest.mark.parametrize("kind", ["mid", "xmf", "sf2", "dls", "sfz", "yaml"])
def test_damaged_input(studio, kind):
    studio.record("tone.wav", bowed(seconds=1), root=69, loop=(100, 199))
    studio.record("hit.wav", hit(0.05))
    studio.write("one.sfz", "<region> sample=tone.wav")
    binaries, rendered = {"mid": SONG, "xmf": XMF, "sf2": FONT, "dls": DLS}, 0
    for seed in range(CASES):
        rng, events, bank = random.Random(seed), song(PLAYING), None
        text = SFZ if kind == "sfz" else YAML
        content = damaged(binaries[kind], rng) if kind in binaries else rewritten(text, rng)
        if kind in ("mid", "xmf"):
            events = content
        else:
            bank = studio.write(f"bank.{kind}", content)
        options = {"rate": 8000, "tsm": rng.choice([None, "none", "auto"]), "max_hours": 0.01, "jobs": 1}
        try:
            audio = sampler.render(events, bank, warn=lambda _: None, **options)
        except sampler.SamplerError:
            continue
        except Exception as error:
            error.add_note(f"with seed {seed}")
            raise
        assert np.abs(audio).max(initial=0) < 1, f"with seed {seed}"
        rendered += 1
    assert 0.1 * CASES < rendered < CASES
