"""The table of render options agrees with the keywords, the flags and the stored batch logs."""

from dataclasses import fields, replace
from typing import get_args

import numpy as np
import pytest

import sampler
from sampler.cli import build_parser
from sampler.cli.render_options import parse_options
from sampler.engine.keywords import RenderKeywords
from sampler.engine.options import Options
from sampler.tsm.settings import WAVELETS
from tests.helpers import key_of, note, plucked

TABLE = {option.name: option for option in fields(Options)}


def parse(*words, command="render"):
    return parse_options(build_parser(command).parse_args([command, "a.mid", *words]))


def test_the_typed_keywords_agree_with_the_table():
    keywords = RenderKeywords.__annotations__
    assert {"rate", "tsm", *keywords} == set(TABLE)
    for name, accepted in keywords.items():
        # A keyword may accept more types than the field stores.
        assert TABLE[name].type in (accepted, *get_args(accepted)), name


def test_each_flag_converts_to_the_type_of_its_field():
    for option in TABLE.values():
        flag_type = option.metadata["flag"].type
        made = getattr(flag_type, "__annotations__", {}).get("return", flag_type)
        assert made is list or made in (option.type, *get_args(option.type)), option.name


@pytest.mark.parametrize("command", ["render", "play"])
def test_the_flags_have_the_defaults_of_the_table(command):
    assert repr(parse(command=command)) == repr(Options(tsm={}))


def test_flags_whose_names_differ_from_their_fields_reach_them():
    options = parse("--gain=-3", "--start=1", "--end=2", "--control=74=9", "--tsm=pv:frame_ms=60")
    assert options == Options(gain_db=-3, start_s=1, end_s=2, controls={"74": 9}, tsm={"": "pv:frame_ms=60"})


@pytest.mark.parametrize("name", [name for name, option in TABLE.items() if option.metadata["bounds"]])
def test_a_value_outside_its_bounds_is_refused(name):
    what, low, high = TABLE[name].metadata["bounds"]
    for allowed, refused in ((low, low - 1), (high, high + 1)):
        Options(**{name: allowed})
        with pytest.raises(sampler.SamplerError, match=f"{what} must be from"):
            Options(**{name: refused})


def test_the_text_that_a_batch_fingerprints_stays_the_same():
    """If this text changes, stored batches are rendered again instead of resumed."""
    assert repr(replace(Options(), max_hours=0)) == (
        "Options(rate=44100, tsm=None, assign={}, dry=False, gain_db=None, lufs=None, exact_length=False, "
        "mute=(), solo=(), transpose=0, tempo=1.0, start_s=0.0, end_s=None, max_hours=0, jobs=None, "
        "controls={}, trim=False, loop=False, mono=False)"
    )


@pytest.mark.parametrize("method", WAVELETS)
def test_a_wavelet_as_the_method_shifts_the_notes(studio, play, method):
    by_option = play(studio.bank(plucked(seconds=0.4)), note(74), tsm=method)
    by_key = play(studio.bank(plucked(seconds=0.4), f"shift: {method}"), note(74))
    assert key_of(by_option) == pytest.approx(74, abs=0.05)
    assert np.array_equal(by_option, by_key)
