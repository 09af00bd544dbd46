"""Writing YAML banks that are easy to edit, with one line for each sample."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from textwrap import indent

from sampler.bank.model import Sample, YamlSource
from sampler.bank.yaml.schema import FORMAT

CommentedSample = tuple[Mapping[str, object], str]
"""The keys of one sample, and the comment for the end of its line."""

# Other YAML readers would take these for booleans, nulls or numbers, so they are quoted.
_NOT_TEXT = re.compile(r"(?i)y|n|yes|no|on|off|true|false|null|[-+.0-9_][-+.0-9_e]*|0[xob].*")


def to_flow_yaml(value: object) -> str:
    """Format a value as YAML on one line (flow style), with quotes only where they are needed.

    A mapping's None values are left out, and a range is written as `LOW-HIGH`.
    """
    if isinstance(value, Mapping):
        return (
            "{"
            + ", ".join(
                f"{to_flow_yaml(key)}: {to_flow_yaml(item)}"
                for key, item in value.items()
                if item is not None
            )
            + "}"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(to_flow_yaml, value))}]"
    if isinstance(value, range):
        return f"{value[0]}-{value[-1]}"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value + 0:.7f}".rstrip("0").rstrip(".")
    value = str(value)
    if (
        re.fullmatch(r"[\w./][\w./#+() -]*", value)
        and not re.search(r" #| $", value)
        and not _NOT_TEXT.fullmatch(value)
    ):
        return value
    return re.sub(
        r"[\x7f-\x9f\u2028\u2029\ufffe\uffff]",
        lambda m: f"\\u{ord(m[0]):04x}",
        json.dumps(value, ensure_ascii=False),
    )


def relative_path(path: Path, folder: Path) -> str:
    """Return `path` as a bank in `folder` should write it: relative if possible, and with forward slashes."""
    path = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # it is on another drive
        return path.as_posix()


def moved_text(source: YamlSource, folder: Path, array_files: Mapping[Sample, Path]) -> str:
    """Return a bank's text with its relative paths rewritten for a file in `folder`, and no other change.

    `array_files` has the file that stands for each recording in memory.
    """
    text, moved = source.text, folder.resolve() != source.folder.resolve()
    for start, end, name, target in sorted(source.references, key=lambda reference: -reference.start):
        if isinstance(target, Sample):
            target = array_files[target]
        elif not moved or Path(name).is_absolute():
            continue
        # An anchor comes before the value, and a block scalar ends with its line.
        anchor, line_end = re.findall(r"(?s)^(&\S+\s+)?.*?(\s*)\Z", text[start:end])[0]
        text = text[:start] + anchor + to_flow_yaml(relative_path(target, folder)) + line_end + text[end:]
    return text


def _comment(text: str) -> str:
    return "  # " + re.sub(r"[\s\x00-\x1f\x7f-\x9f\ufffe\uffff]+", " ", text) if text else ""


def instrument_text(
    name: str, settings: Iterable[tuple[str, object, str]], samples: Iterable[CommentedSample] = ()
) -> str:
    """Return the YAML text of one instrument, indented to go under `instruments:`.

    Each of `settings` is a key, its value and a comment. A setting whose value is None is left out.
    """
    lines = [f"  {to_flow_yaml(name)}:"]
    lines += [
        f"    {key}: {to_flow_yaml(value)}{_comment(comment)}"
        for key, value, comment in settings
        if value is not None
    ]
    if rows := [f"      - {to_flow_yaml(sample)}{_comment(comment)}" for sample, comment in samples]:
        lines += ["    samples:", *rows]
    return "\n".join(lines) + "\n"


def bank_text(heading: str, instruments: Iterable[str]) -> str:
    """Return the text of a YAML bank: `heading` as a comment, the format version, and the instruments'
    texts.
    """
    return (
        "".join(f"# {line}\n" for line in heading.splitlines())
        + f"format: {FORMAT}\ninstruments:\n"
        + "\n".join(instruments)
    )


def to_block_yaml(value: object, depth: int = 0) -> str:
    """Format a bank's mapping as YAML text, with a line for each key of an instrument and for each sample.

    `depth` is 0 for the bank, 1 for its `instruments`, and 2 for one instrument.
    """
    if isinstance(value, list):
        return "".join(f"- {to_flow_yaml(item)}\n" for item in value)
    if not isinstance(value, Mapping) or not value:
        return f"{to_flow_yaml(value)}\n"
    lines = []
    for key, item in value.items():
        is_samples = depth == 2 and key == "samples" and isinstance(item, list)
        if item and (is_samples or (depth < 2 and isinstance(item, Mapping))):
            lines.append(f"{to_flow_yaml(key)}:\n{indent(to_block_yaml(item, depth + 1), '  ')}")
        else:
            lines.append(f"{to_flow_yaml(key)}: {to_flow_yaml(item)}\n")
    return "".join(lines)
