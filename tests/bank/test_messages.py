"""A message about a font names the right things."""

import pytest

import sampler
from tests.soundfonts import soundfont


def test_an_ambiguous_name_lists_only_the_fonts_that_it_could_mean(studio, monkeypatch):
    for name in ("Zither One", "Zither Two", "Harp"):
        studio.write(f"share/soundfonts/{name}.sf2", soundfont({(0, 0): [{"sample": 0}]}))
    monkeypatch.setenv("XDG_DATA_DIRS", str(studio.folder / "share"))
    with pytest.raises(sampler.SamplerError, match=r"could be any of Zither One, Zither Two$"):
        sampler.load_bank("zither")


@pytest.mark.parametrize(("keys", "missing"), [("drums: true", "drum kit"), ("program: 5", "preset")])
def test_a_font_that_lacks_an_instrument_says_of_which_kind(studio, keys, missing):
    studio.write("a.sf2", soundfont({(0, 0): [{"sample": 0}]}))
    path = studio.write("a.yaml", f"instruments:\n  it: {{soundfont: a.sf2, {keys}}}\n")
    with pytest.raises(sampler.SamplerError, match=rf'a\.yaml:2: .*a\.sf2 has no {missing} for "it"'):
        sampler.load_bank(path)
