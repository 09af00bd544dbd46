"""The public API's docstrings explain every parameter, and their examples run."""

import doctest
import inspect
import re
import shutil
from operator import attrgetter
from pathlib import Path

import pytest

import sampler

ROOT = Path(__file__).parents[1]
METHODS = ["Bank.from_arrays", "Bank.from_dict", "Song.from_notes", "Song.with_notes", "TimeMap.read"]
FUNCTIONS = [name for name in sampler.__all__ if inspect.isfunction(getattr(sampler, name))] + METHODS


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_and_the_result_are_explained(name):
    function = attrgetter(name)(sampler)
    text = inspect.getdoc(function)
    entries = re.findall(r"(?m)^([*\w, ]+?)(?: : .*)?\n    \S", text)
    explained = {word for entry in entries for word in re.findall(r"\w+", entry)}
    assert set(inspect.signature(function).parameters) - {"self"} - explained == set()
    assert "Returns\n-------" in text and "Raises\n------" in text


@pytest.mark.parametrize("name", [*sampler.__all__, *METHODS])
def test_the_examples_run(name, tmp_path, monkeypatch):
    """They run in a folder that holds the project's songs and instruments, as a clone does."""
    for folder in ("songs", "instruments"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.wav"))
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(
        inspect.getdoc(attrgetter(name)(sampler)), {}, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert attempted > 0 and failed == 0
