"""Reading YAML banks: key mapping, stacking, encodings, error messages, limits and the schema."""

import json
import re
import unicodedata
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml

import sampler
from sampler.bank.yaml.schema import json_schema
from sampler.midi import Patch
from tests.helpers import RATE, cc, hit, hz, level_db, note, peak_hz, program, sine, song, span

ROOT = Path(__file__).parents[3]
# The keys that were added after the fixture was written.
NEWER_KEYS = {
    "phrasing",
    "vibrato",
    "formants",
    "legato",
    "dynamics",
    "vary",
    "trigger",
    "switch",
    "controls",
}
NEWER_KEYS |= {"voice", "iterations", "filter", "mask", "filter_length", "include", "transpose"}
NEWER_KEYS |= {"isolate", "ring_out_s", "review"}
FIXTURE = ROOT / "tests/fixtures/format-1.yaml"


@pytest.fixture
def bank(studio):
    """Return a function that writes a YAML bank of one instrument, beside the tones 300.wav to 800.wav."""
    for frequency in range(300, 900, 100):
        studio.record(f"{frequency}.wav", sine(frequency, 0.5))
    return lambda text, name="bank.yaml": studio.write(name, f"instruments:\n  it:\n    {text}\n")


@pytest.fixture
def heard(play):
    def frequencies(bank, *notes, before=()):
        """Play the notes, each a key or a (key, velocity) pair, and return the frequency of each in Hz."""
        pairs = [n if isinstance(n, tuple) else (n, 127) for n in notes]
        audio = play(
            bank, before, *(note(key, at, 0.4, velocity) for at, (key, velocity) in enumerate(pairs))
        )
        return [round(peak_hz(span(audio, at + 0.05, at + 0.4))) for at in range(len(notes))]

    return frequencies


def test_a_key_plays_the_nearest_root_unless_keys_says_otherwise(bank, heard):
    path = bank(
        "samples: [{file: 300.wav, root: 48}, {file: 400.wav, root: C5}, "
        "{file: 700.wav, root: 61, keys: 61-62}]"
    )
    assert heard(path, 36, 48, 60, 61, 84) == [150, 300, 200, 700, 800]


def test_velocity_layers_and_round_robins(bank, heard):
    loud = "root: 60, velocities: 81-127}"
    path = bank(
        f"samples: [{{file: 300.wav, root: 60, velocities: [1, 80]}}, "
        f"{{file: 400.wav, {loud}, {{file: 500.wav, {loud}]"
    )
    assert heard(path, (60, 80), (60, 81), (60, 40), 60, 60) == [300, 400, 300, 500, 400]


def test_layers_sound_together(bank, play):
    audio = play(bank("samples: [{file: 300.wav, root: 69}, {file: 700.wav, root: 69, layer: b}]"), note())
    assert (peak_hz(audio, 20, 500), peak_hz(audio, 500)) == pytest.approx((300, 700), abs=1)


def test_a_note_chokes_its_group(bank, play):
    path = bank(
        "drums: true\n    samples: [{file: 300.wav, key: 46, choke: hat}, "
        "{file: 700.wav, key: 42, choke: hat, end_s: 0.02}]"
    )
    alone, choked = (play(path, note(46, channel=10), other) for other in ([], note(42, 0.1, channel=10)))
    assert level_db(span(choked, 0.2, 0.4)) < level_db(span(alone, 0.2, 0.4)) - 60


def test_the_yaml_root_overrides_the_files_and_auto_detects_the_pitch(studio, bank, heard):
    studio.record("marked.wav", sine(440), root=57)
    roots = ("", ", root: 69", ", root: auto", ", root: A4, tune_cents: 1200")
    assert [heard(bank(f"samples: [{{file: marked.wav{root}}}]"), 69)[0] for root in roots] == [
        880,
        440,
        440,
        880,
    ]


def test_a_wavs_loop_end_is_inclusive_and_used_without_tsm(studio, bank, play):
    studio.record("looped.wav", sine(441, 0.1), root=69, loop=(100, 199))
    assert peak_hz(
        span(play(bank("tsm: none\n    samples: [{file: looped.wav}]"), note(69, 0, 2)), 1, 2)
    ) == pytest.approx(441, abs=0.05)


def test_banks_stack_over_the_default_and_fall_back_to_their_own_base(bank, heard):
    lower = bank("program: [cello, 0-3]\n    samples: [{file: 300.wav, root: 69}]", "lower.yaml")
    upper = bank("program: Cello\n    samples: [{file: 500.wav, root: 69}]", "upper.yaml")
    plays = [
        heard([lower, upper], 69, before=events)[0]
        for events in (program(2), program(42), cc(0, 9) + program(42))
    ]
    assert plays == [300, 500, 500]
    assert sampler.load_bank(lower, upper).find(Patch(73))[0].name == "pipes"


def test_an_instrument_without_a_program_leaves_the_drums_alone(bank):
    loaded = sampler.load_bank(bank("samples: [{file: 300.wav, root: 69}]"))
    assert [loaded.find(patch)[0].name for patch in (Patch(99), Patch(drums=True))] == ["it", "drums"]


TEXT = "instruments:\n  flûte à bec:\n    tsm: wsola\n    samples:\n      - {file: Été 1/é.wav, root: C#4}\n"
SAVED_AS = {
    "a byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "Windows-1252": TEXT.encode("cp1252"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "backslashes": TEXT.replace("/", "\\"),
    "the wrong case": TEXT.replace("Été 1/é.wav", "éTÉ 1/É.WAV"),
    "decomposed accents": TEXT.replace("Été", unicodedata.normalize("NFD", "Été")),
    "WSOLA": TEXT.replace("wsola", "WSOLA"),
    **{name: TEXT.replace("C#4", name) for name in ("c#4", "Db4", "C♯4", "61")},
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_bank_is_the_same_however_it_is_saved(studio, content):
    path = studio.record("Été 1/é.wav", sine())
    (instrument,) = sampler.load_bank(studio.write("b.yaml", content)).instruments
    assert (instrument.name, instrument.tsm.method) == ("flûte à bec", "wsola")
    assert (instrument.zones[0]["root"], instrument.zones[0].sample.path) == (61, path)


def test_names_that_yaml_would_take_for_other_things_stay_text(studio):
    studio.record("010.wav", sine()).rename(studio.folder / "010")
    names = ["off", "no", "010", "1:30", "null"]
    text = "instruments:\n" + "".join(
        f"  {n}: {{samples: [{{file: 010, root: 60, choke: no}}]}}\n" for n in names
    )
    assert [i.name for i in sampler.load_bank(studio.write("b.yaml", text)).instruments] == names


GOOD = "samples: [{file: 300.wav, root: 60}]"


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        (f"tsm: wsolla\n    {GOOD}", 3, 'unknown tsm "wsolla"; did you mean "wsola"?'),
        (f"tsm: off\n    {GOOD}", 3, 'unknown tsm "off"'),
        (f"{GOOD}\n    gian_db: 1", 4, 'unknown key "gian_db"; did you mean "gain_db"?'),
        (f"pan: 0\n    {GOOD}\n    pan: 1", 5, 'duplicate key "pan"; it is also on line 3'),
        (f"program: 010\n    {GOOD}", 3, "octal or decimal"),
        (f"program: celo\n    {GOOD}", 3, 'did you mean "Cello"?'),
        (f"program: 128\n    {GOOD}", 3, "from 0 to 127"),
        (f"gain_db: 1:30\n    {GOOD}", 3, 'must be a number, not "1:30"'),
        (f"gain_db: .nan\n    {GOOD}", 3, "must be a number"),
        (f"drums: maybe\n    {GOOD}", 3, "true or false"),
        (f"{GOOD}\n\tpan: 1", 4, "tab"),
        ("samples:\n      - {file: 3000.wav, root: 60}", 4, 'no such file; did you mean "300.wav"?'),
        ("samples:\n      - {file: bank.yaml, root: 60}", 4, "cannot be read as audio"),
        ("samples:\n      - {file: 300.wav}", 4, "needs a root"),
        ("samples:\n      - {file: 300.wav, root: H2}", 4, "note name"),
        ("samples:\n      - {file: 300.wav, root: 60, keys: 70-60}", 4, "backwards"),
        ("samples:\n      - {file: 300.wav, root: 60, start_s: 9}", 4, "start_s must come before"),
        ("samples:\n      - {file: 300.wav, root: 60, loop: true}", 4, "holds no loop"),
        ("cello", 3, "must be a mapping"),
        (f"controls: {{cc1: loud}}\n    {GOOD}", 3, 'must be a number, not "loud"'),
        ("samples: []", 3, "at least one"),
        ("tsm: pv", 3, "exactly one of samples, soundfont, sfz"),
        ("soundfont: 300.wav", 3, "not a SoundFont"),
    ],
)
def test_a_mistake_gets_its_file_line_and_cause(bank, text, line, message):
    with pytest.raises(sampler.SamplerError, match=rf"bank\.yaml:{line}: .*{re.escape(message)}"):
        sampler.load_bank(bank(text))


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOMB, "limit"),
        ("a: &a [*a]", "limit"),
        ("[" * 9999, "limit"),
        ("#" * 2**23, "limit of 4 MB"),
        ("", "empty"),
        ("format: 2", "newer"),
    ],
    ids=["aliases", "a cycle", "depth", "size", "empty", "format"],
)
def test_oversized_empty_and_newer_banks_are_refused(studio, text, message):
    with pytest.raises(sampler.SamplerError, match=rf"b\.yaml.*{message}"):
        sampler.load_bank(studio.write("b.yaml", text))


@pytest.mark.parametrize(
    ("audio", "subtype", "warning"),
    [
        (sine(), "PCM_U8", None),
        (sine(), "DOUBLE", None),
        (np.column_stack([sine()] * 6), "PCM_24", "first 2 of its 6 channels"),
        (np.where(np.arange(RATE) == 9, np.nan, sine()), "FLOAT", "silenced 1 NaN"),
        (np.zeros(RATE), "PCM_16", "silent"),
    ],
)
def test_awkward_samples_play_or_are_named(studio, audio, subtype, warning):
    studio.record("odd.wav", audio, subtype=subtype)
    path, warnings = studio.write("b.yaml", "instruments: {it: {samples: [{file: odd.wav, root: 69}]}}"), []
    result = sampler.render(song(note(72)), path, warn=warnings.append)
    assert ["odd.wav: " in text and warning in text for text in warnings] == [True] * bool(warning)
    assert peak_hz(result) == pytest.approx(hz(72), abs=0.5) if audio.any() else not result.any()


def test_an_empty_sample_is_refused_by_name(studio):
    with pytest.raises(sampler.SamplerError, match=r"0\.wav: holds no audio"):
        sampler.load_bank(studio.bank(np.zeros(0)))


def names_in(schema):
    for key, value in schema.items() if isinstance(schema, dict) else enumerate(schema):
        if key == "properties":
            yield from value
        if isinstance(value, dict | list):
            yield from names_in(value)


def test_a_format_1_bank_with_every_key_keeps_its_meaning(studio):
    text = FIXTURE.read_text()
    studio.record("tone.wav", sine(), root=69, loop=(100, 199))
    studio.record("hit.wav", hit())
    studio.write("one.sfz", "<region> sample=tone.wav")
    assert {name for name in names_in(json_schema()) if f"{name}:" not in text} == NEWER_KEYS
    loaded = sampler.load_bank(studio.write("b.yaml", text))
    lead, kit = loaded.find(Patch(41, 3))[0], loaded.find(Patch(drums=True))[0]
    assert str(lead.tsm) == "wsola:frame_ms=30,window=hamming,overlap=0.6,tolerance_ms=8,transients=false"
    assert (lead.fit, lead.shift, lead.chorus.voices, kit.fit, kit.tsm.method) == (
        "sustain",
        "wavelet",
        2,
        "oneshot",
        "ola",
    )
    zone = lead.zones[0]
    assert (zone.keys, zone.velocities, zone.loop, zone.body_s) == (
        range(48, 73),
        range(1, 81),
        "continuous",
        (0.2, 0.7),
    )
    wanted = {
        "root": 69,
        "gain_db": -5,
        "pan": 0.25,
        "tune_cents": 3,
        "key_cents": 50,
        "start": 441,
        "end": 39_690,
    }
    wanted |= {
        "loop_start": 13_230,
        "loop_end": 22_050,
        "cutoff_cents": 11_700,
        "resonance_db": 3,
        "amp_decay_s": 3.2,
    }
    wanted |= {
        "delay_s": 0.01,
        "amp_attack_s": 0.02,
        "amp_hold_s": 0.03,
        "amp_sustain": 0.501187,
        "amp_release_s": 0.7,
    }
    assert {name: zone[name] for name in wanted} == pytest.approx(wanted)
    assert [loaded.find(Patch(n))[0].name for n in (48, 99)] == ["strings", "rest"]


def test_the_published_schema_is_current_and_agrees_with_the_loader():
    schema = json.loads((ROOT / "docs/bank.schema.json").read_text())
    assert schema == json_schema()
    for path in (FIXTURE, ROOT / "instruments/gm.yaml", ROOT / "instruments/example/bank.yaml"):
        jsonschema.validate(yaml.safe_load(path.read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"instruments": {"it": {"tsm": "wsolla"}}}, schema)
