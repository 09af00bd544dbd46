"""The manual's examples run, its links and tables are well formed, and its tables match the code."""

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
    """Return (language, code) for each block of shell, Python or YAML code on a page."""
    return re.findall(r"(?ms)^```(sh|python|yaml)\n(.*?)^```", page.read_text("utf-8"))


def table_faults(markdown):
    """Return a message for each table without a header and separator, and each row of the wrong width."""
    faults, in_code, tables, previous = [], False, [], None
    for number, line in enumerate(map(str.strip, markdown.splitlines()), 1):
        in_code ^= line.startswith("```")
        if line.startswith("|") and not in_code:
            if previous != number - 1:
                tables.append([])
            # Only a backslash stops a bar from dividing cells. Backticks do not.
            cells = re.split(r"(?<!\\)\|", re.sub(r"^\||(?<!\\)\|$", "", line))
            tables[-1].append((number, cells))
            previous = number
    for rows in tables:
        first, header = rows[0]
        separators = [n for n, cells in rows if all(re.fullmatch(r" *:?-+:? *", cell) for cell in cells)]
        if separators != [first + 1]:
            faults.append(f"line {first}: the table needs one header row and then one separator row")
        faults += [
            f"line {number}: {len(cells)} cells under a header of {len(header)}"
            for number, cells in rows
            if len(cells) != len(header)
        ]
    return faults


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_table_has_a_header_and_rows_of_the_same_width(page):
    assert table_faults(page.read_text("utf-8")) == []


@pytest.mark.parametrize(
    ("markdown", "lines"),
    [
        ("| | b |\n|---|:-:|\n| `x\\|y` | |\n\n```\n| not a table\n```", []),
        ("| a | b |\n|---|---|\n| 1 |\n| 1 | `x|y` |", ["line 3", "line 4"]),
        ("| a | b |\n|---|\n| 1 | 2 |", ["line 2"]),
        ("| a | b |\n|---|---|\n\n| 1 | 2 |", ["line 4"]),
        ("| a | b |\n|---|---|\n| c | d |\n|---|---|", ["line 1"]),
    ],
    ids=["sound", "wrong rows", "wrong separator", "no header", "two tables run together"],
)
def test_damage_to_a_table_is_found(markdown, lines):
    assert [fault.partition(":")[0] for fault in table_faults(markdown)] == lines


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
