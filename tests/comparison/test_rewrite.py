"""`compare --write` changes only what was compared, and keeps the rest of a bank as it is."""

import pytest

import sampler
from sampler.comparison.rewrite import rewrite_bank, settings_for
from sampler.midi import Patch
from tests.helpers import bowed, cents, hz, note, peak_hz, plucked, program, song, span
from tests.soundfonts import soundfont


def test_the_written_bank_keeps_its_comments_but_not_the_old_methods(compared):
    folder, results = compared
    best, _ = (result["best"] for result in results["instruments"].values())
    wanted = (folder / "in/bank.yaml").read_text().replace("tsm: ola     # to be improved", f"tsm: {best}")
    wanted = wanted.replace("sounds/b", "in/sounds/b").replace(
        "'sounds\\plucked.wav'", "in/sounds/plucked.wav"
    )
    assert (folder / "new.yaml").read_text() == wanted
    assert [i.tsm.method for i in sampler.load_bank(folder / "new.yaml").instruments] == [best, "auto"]


def test_comparing_a_bass_that_no_method_changes_leaves_the_other_basses_in_tune(tmp_path):
    tune = song(program(33), note(40), note(45, 1))
    sampler.compare(tune, tsm=["ola", "wsola"], write=tmp_path / "best.yaml")
    audio = sampler.render(song(program(32), note(36)), tmp_path / "best.yaml", dry=True, mono=True)
    heard = peak_hz(span(audio, 0.1, 0.5))
    assert abs(cents(heard / round(heard / hz(36)), hz(36))) < 20


FAMILY = {
    "block": "instruments:\n  all:\n    soundfont: f.sf2\n    gain_db: -6  # soft\n    tsm: ola\n"
    "    envelope:\n      release_s: 2\n\n  # last\n  late: {soundfont: f.sf2, program: 2}\n",
    "flow": "{instruments: {all: {soundfont: f.sf2, gain_db: -6, tsm: ola, envelope: {release_s: 2}}, "
    "late: {soundfont: f.sf2, program: 2}}}",
    "merged": "instruments:\n  late: &l {soundfont: f.sf2, program: 2}\n  all:\n    <<: *l\n"
    "    program: [0, 1, 3]\n    gain_db: -6\n    tsm: ola\n    envelope: {release_s: 2}",
}


@pytest.mark.parametrize("changed", [(1,), (0, 3), (0, 1, 3)])
@pytest.mark.parametrize("text", FAMILY.values(), ids=FAMILY)
def test_only_the_compared_presets_of_an_entry_change(studio, text, changed):
    def describe(bank):
        found = (bank.find(Patch(n))[0] for n in range(4))
        return [[i.tsm.method, i.preset, i.zones[0]["gain_db"], i.zones[0]["amp_release_s"]] for i in found]

    studio.write("f.sf2", soundfont({(0, n): [{"mode": 1, "sample": 0}] for n in range(4)}))
    bank = sampler.load_bank(studio.write("in.yaml", text))
    chosen = {bank.find(Patch(n))[0]: settings_for("pv") for n in changed}
    written = sampler.load_bank(
        studio.write("sub/out.yaml", rewrite_bank(bank, chosen, studio.folder / "sub"))
    )
    wanted = [["pv" if n in changed else method, *rest] for n, (method, *rest) in enumerate(describe(bank))]
    assert (describe(written), written.warnings) == (wanted, ())


def test_a_new_method_does_not_reach_other_instruments_through_yaml_aliases(studio):
    studio.record("a.wav", bowed())
    first = "  a: &a\n    tsm: &m\n      method: ola\n      frame_ms: 9\n"
    first += "    samples: [{file: &f a.wav, root: 60}]\n"
    others = "  b: *a\n  c: {<<: *a, shift: wavelet}\n  d: {tsm: *m, samples: [{file: *f, root: 1}]}\n"
    bank = sampler.load_bank(studio.write("in.yaml", f"instruments:\n{first}{others}"))
    a, _, c, _ = bank.instruments
    text = rewrite_bank(
        bank,
        {
            a: settings_for("pv:frame_ms=30") | {"formants": 0.6},
            c: settings_for("hpss") | {"shift": "resample"},
        },
        studio.folder / "sub",
    )
    written = sampler.load_bank(studio.write("sub/out.yaml", text)).instruments
    assert [instrument.formants for instrument in written] == [0.6, 0, 0, 0]
    found = [(str(i.tsm), i.shift) for i in written]
    assert found == [
        (tsm, "resample") for tsm in ("pv:frame_ms=30", "ola:frame_ms=9", "hpss", "ola:frame_ms=9")
    ]


def test_a_soundfont_gets_a_yaml_bank_around_it(studio, cli):
    presets = {(0, n): [{"sample": 0}] for n in (0, 1)}
    font = studio.write("f.sf2", soundfont(presets, [(plucked(), (0, 0))]))
    narrowed = ("--instrument", "P0.1", "--tsm", "pv", "--tsm", "ola:frame_ms=20")
    status, table, _ = cli(
        "compare", "--bank", font, "-o", studio.folder / "out", *narrowed, "--write", studio.folder / "b.yaml"
    )
    assert (status, "P0.1: use pv;" in table, "ola:frame_ms=20" in table, "wsola" in table) == (
        0,
        True,
        True,
        False,
    )
    written = sampler.load_bank(studio.folder / "b.yaml")
    assert [(i.preset, i.tsm.method) for i in (written.find(Patch(n))[0] for n in (0, 1))] == [
        ("P0.0", "none"),
        ("P0.1", "pv"),
    ]
