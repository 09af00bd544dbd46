"""The table of settings agrees with everything that must repeat it, and reaches everything made from it."""

import inspect
from dataclasses import fields

import pytest

import sampler
from sampler.dsp.windows import WINDOWS
from sampler.tsm.methods import METHODS
from sampler.tsm.settings import Chorus, Settings, Tsm, setting_specs


def without_spaces(text):
    return "".join(text.split())


def test_the_typed_keywords_have_the_names_order_and_types_of_the_table():
    wanted = [(field.name, field.type | None) for field in fields(Tsm) if field.name != "method"]
    assert list(Settings.__annotations__.items()) == wanted


def test_the_table_offers_every_window_and_method():
    assert setting_specs(Tsm)["window"].choices == tuple(WINDOWS)
    assert setting_specs(Tsm)["method"].choices == ("auto", *METHODS, "none")


@pytest.mark.parametrize("function", ["stretch", "shift"])
def test_help_explains_every_setting(function):
    text = without_spaces(inspect.getdoc(getattr(sampler, function)))
    for name in Settings.__annotations__:
        spec = setting_specs(Tsm)[name]
        assert without_spaces(f"{name} : default {spec.default!r} {spec.help}") in text


@pytest.mark.parametrize("table", [Tsm, Chorus])
def test_each_limit_is_accepted_and_a_number_beyond_it_is_refused(table):
    for name, spec in setting_specs(table).items():
        for limit, step in zip(spec.limits or (), (-1, 1), strict=False):
            assert getattr(table(**{name: limit}), name) == limit
            with pytest.raises(sampler.SamplerError, match=f"{name} must be from"):
                table(**{name: limit + step})


def test_a_fractional_number_of_voices_is_refused():
    with pytest.raises(sampler.SamplerError, match="voices must be a whole number"):
        Chorus(voices=2.5)


def test_an_even_filter_length_is_refused():
    with pytest.raises(sampler.SamplerError, match="filter_length must be odd, not 8"):
        Tsm(filter_length=8)
