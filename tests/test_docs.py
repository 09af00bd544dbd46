"""The manual's examples run, and its tables match the code."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import sampler
from sampler.bank.sfz.opcodes import OPCODES
from sampler.bank.yaml.schema import json_schema
from sampler.comparison.measures import MEASURES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def examples(page):
    return re.findall(r"(?ms)^```(sh|python|yaml)\n(.*?)^```", page.read_text("utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, cli, studio, monkeypatch):
    for folder in ("songs", "instruments"):
        shutil.copytree(ROOT / folder, studio.folder / folder, ignore=shutil.ignore_patterns("*.wav"))
    monkeypatch.chdir(studio.folder)
    for language, code in examples(page):
        if language == "python":
            exec(code, {})
        elif language == "yaml":
            assert sampler.load_bank(studio.write("example.yaml", code)).warnings == ()
        else:
            for line in code.splitlines():
                outcome = cli(*shlex.split(line)[1:])
                assert outcome.status == 0, f"{line}: {outcome.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / target).read_text("utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_the_bank_reference_describes_every_key_as_the_schema_does():
    descriptions = re.findall(
        r"'description': (['\"])(.*?)\1[,}]", str(json_schema()["properties"]["instruments"])
    )
    assert len(descriptions) > 50
    assert [words for _, words in descriptions[1:] if words not in text("bank-reference.md")] == []


def test_the_sfz_table_lists_every_supported_opcode():
    def expanded(name):
        if not (choices := re.search(r"\{(.*?)\}", name)):
            return [name]
        return [n for choice in choices[1].split(",") for n in expanded(name.replace(choices[0], choice, 1))]

    table = "".join(re.findall(r"(?m)^\|.*", text("formats.md").partition("## SFZ")[2]))
    assert {name for code in re.findall(r"`([^*`]+)`(?=[ ;])", table) for name in expanded(code)} >= set(
        OPCODES
    )


def test_every_measure_is_explained():
    for name, measure in MEASURES.items():
        assert re.search(rf"`{name}` .* \| {measure.noticeable:g}\D", text("comparing.md"))
