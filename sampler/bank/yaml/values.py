"""The kinds of value in a YAML bank. Each reads a YAML node and describes itself as JSON Schema.

Scalars are read from their text, so YAML's own guesses (`no`, `010`, `1:30`) never apply.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from sampler import limits
from sampler.bank.model import BankFile
from sampler.errors import SamplerError, check_range, match_choice, unknown_message
from sampler.io.text import read_text
from sampler.midi import parse_note


@dataclass
class Problems:
    """All that is wrong with one file, so that it can be told at once."""

    path: Path
    found: list[tuple[int, str]] = field(default_factory=list)

    def add(self, line: int, message: object) -> None:
        self.found.append((line, f"{self.path}:{line}: {message}"))

    def raise_any(self, rest: BankFile) -> None:
        if self.found:
            raise BankError(
                [message for _, message in sorted(dict.fromkeys(self.found), key=lambda p: p[0])], rest
            )


class BankError(SamplerError):
    """A YAML bank's problems, and the rest of the bank, which has none."""

    def __init__(self, problems: list[str], rest: BankFile | None = None) -> None:
        more = f" (and {len(problems) - 1} more; `sampler bank check` lists them)" if problems[1:] else ""
        super().__init__(problems[0] + more)
        self.problems, self.rest = problems, rest

    def __reduce__(self) -> tuple[object, ...]:
        return BankError, (self.problems,)


class Entry(dict[str, Any]):
    """A mapping's valid values, and the lines of all its keys."""

    line: int
    lines: dict[str, int]


class Kind(NamedTuple):
    read: Callable[[yaml.Node, str, Problems], Any]  # node, key, problems; None after a problem
    schema: Mapping[str, object]

    def about(self, description: str) -> "Kind":
        return Kind(self.read, {"description": description, **self.schema})


def compose(path: Path) -> yaml.Node:
    """The file's tree of nodes, if it is valid YAML within the limits."""
    source = read_text(path, limits.YAML_BYTES)
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        _check_size(yaml.parse(source, loader), path)
        node = yaml.compose(source, loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        text = [*source.split("\n"), ""][line]
        cause = f"not valid YAML: {error.problem}"
        if "depth" in str(error.problem):
            cause = f"nested past the limit of {limits.YAML_DEPTH} levels"
        elif "\t" in text:
            cause = "a tab is not allowed here in YAML; use spaces"
        elif re.search(r'"[^"]*\\', text):
            cause += "; put a path with backslashes in single quotes"
        raise SamplerError(f"{path}:{line + 1}: {cause}") from None
    except yaml.YAMLError:
        raise SamplerError(f"{path}: not a YAML bank: it holds control characters") from None
    if node is None:
        raise SamplerError(f"{path}: the bank is empty; it needs `instruments:`")
    return node


def _check_size(events: Iterable[yaml.Event], path: Path) -> None:
    total, sizes, open_nodes = 0, dict[str | None, int](), list[tuple[str | None, int]]()
    for event in events:
        if isinstance(event, yaml.AliasEvent):
            inside = any(anchor == event.anchor for anchor, _ in open_nodes)
            total += limits.YAML_VALUES if inside else sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append((event.anchor, total))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_nodes.pop()
            sizes[anchor] = total - before + 1
        total += 1
        if total > limits.YAML_VALUES or len(open_nodes) > limits.YAML_DEPTH:
            raise SamplerError(
                f"{path}: with its aliases expanded, the bank passes the limit of "
                f"{limits.YAML_VALUES:,} values or {limits.YAML_DEPTH} levels"
            )


def line_of(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1


def pairs(node: yaml.Node, problems: Problems, depth: int = 0) -> dict[str, tuple[yaml.Node, yaml.Node]]:
    """A mapping's key and value nodes by name, with `<<` merged in."""
    own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
    merged: dict[str, tuple[yaml.Node, yaml.Node]] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            problems.add(line_of(key), "a key must be a plain name")
        elif key.value == "<<" and not key.style:
            for other in reversed(value.value) if isinstance(value, yaml.SequenceNode) else [value]:
                if isinstance(other, yaml.MappingNode) and depth < limits.YAML_DEPTH:
                    merged |= pairs(other, problems, depth + 1)
                else:
                    problems.add(line_of(key), "<< must name a mapping")
        elif key.value in own:
            problems.add(
                line_of(key), f'duplicate key "{key.value}"; it is also on line {line_of(own[key.value][0])}'
            )
        else:
            own[key.value] = key, value
    return merged | own


def scalar(parse: Callable[[str, str], object], schema: Mapping[str, object]) -> Kind:
    """`parse(key, text)` gives the value or raises SamplerError."""

    def read(node: yaml.Node, key: str, problems: Problems) -> object:
        try:
            if not isinstance(node, yaml.ScalarNode):
                raise SamplerError(f"{key} must be a single value")
            if not node.value.strip():
                raise SamplerError(f"{key} has no value")
            return parse(key, node.value.strip())
        except SamplerError as error:
            problems.add(line_of(node), error)
            return None

    return Kind(read, schema)


def mapping(keys: Mapping[str, Kind], required: str = "") -> Kind:
    def read(node: yaml.Node, key: str, problems: Problems) -> Entry | None:
        if not isinstance(node, yaml.MappingNode):
            problems.add(
                line_of(node), f"{key} must be a mapping, with keys such as {required or next(iter(keys))}"
            )
            return None
        entry, before = Entry(), len(problems.found)
        entry.line, entry.lines = line_of(node), {}
        for written, (key_node, value) in pairs(node, problems).items():
            if (name := written.lower()) in entry.lines:
                problems.add(line_of(key_node), f'duplicate key "{written}"')
            elif name not in keys:
                problems.add(line_of(key_node), unknown_message("key", written, keys))
                entry.lines["?"] = line_of(key_node)
            else:
                entry.lines[name] = line_of(key_node)
                if (result := keys[name].read(value, name, problems)) is not None:
                    entry[name] = result
        if required and required not in entry.lines and len(problems.found) == before:
            problems.add(entry.line, f"{key} needs `{required}`")
        return entry

    properties = {name: kind.schema for name, kind in keys.items()}
    schema = {"type": "object", "properties": properties, "additionalProperties": False}
    return Kind(read, schema | ({"required": [required]} if required else {}))


def named(kind: Kind) -> Kind:
    """A mapping whose keys are the user's own names."""

    def read(node: yaml.Node, key: str, problems: Problems) -> dict[str, object] | None:
        if not isinstance(node, yaml.MappingNode) or not node.value:
            problems.add(line_of(node), f"{key} must be a mapping with at least one name")
            return None
        found = {name: kind.read(value, name, problems) for name, (_, value) in pairs(node, problems).items()}
        return {name: value for name, value in found.items() if value is not None}

    return Kind(read, {"type": "object", "minProperties": 1, "additionalProperties": kind.schema})


def sequence(kind: Kind) -> Kind:
    def read(node: yaml.Node, key: str, problems: Problems) -> list[object] | None:
        if not isinstance(node, yaml.SequenceNode) or not node.value:
            problems.add(line_of(node), f"{key} must be a list with at least one item")
            return None
        items = [kind.read(item, f"an item of {key}", problems) for item in node.value]
        return [item for item in items if item is not None]

    return Kind(read, {"type": "array", "minItems": 1, "items": kind.schema})


def either(short: Kind, long: Kind) -> Kind:
    """A single value, or a list or mapping."""

    def read(node: yaml.Node, key: str, problems: Problems) -> object:
        return (short if isinstance(node, yaml.ScalarNode) else long).read(node, key, problems)

    return Kind(read, {"anyOf": [short.schema, long.schema]})


def parse_number(key: str, text: str, low: float, high: float, whole: bool = False) -> float:
    plain = unicodedata.normalize("NFKC", text).replace("−", "-")
    if re.fullmatch(r"[-+]?0[0-9]+", plain):
        raise SamplerError(f'{key} "{text}" could be octal or decimal; write it without the leading zero')
    if not re.fullmatch(
        r"[-+]?[0-9]+" if whole else r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", plain
    ):
        raise SamplerError(f'{key} must be a {"whole " * whole}number, not "{text}"')
    check_range(key, float(plain), low, high)
    return int(float(plain)) if whole else float(plain)


def parse_key(key: str, text: str, whole: bool = True) -> float:
    if (found := parse_note(text)) is not None:
        check_range(f"{key} {text}", found, 0, 127)
        return found
    if not re.match(r"[-+.0-9]", text):
        raise SamplerError(f'{key} must be a key number or a note name such as C#4, not "{text}"')
    return parse_number(key, text, 0, 127, whole)


def parse_span(key: str, text: str, parse: Callable[[str, str], float]) -> range:
    """`5`, `1-80` or `C-1-G3`."""
    match = re.fullmatch(r"(.*?[0-9])\s*(?:-|–|\.\.)\s*(.+)", text)
    low, high = (int(parse(key, part)) for part in (match.groups() if match else (text, text)))
    if low > high:
        raise SamplerError(f'{key} "{text}" runs backwards; write the lower end first')
    return range(low, high + 1)


def number(low: float, high: float, whole: bool = False) -> Kind:
    schema = {"type": "integer" if whole else "number", "minimum": low, "maximum": high}
    return scalar(lambda key, text: parse_number(key, text, low, high, whole), schema)


def word(choices: Iterable[str]) -> Kind:
    return scalar(lambda key, text: match_choice(key, text, choices), {"enum": list(choices)})


def _parse_flag(key: str, text: str) -> bool:
    if text.lower() not in ("true", "yes", "on", "false", "no", "off"):
        raise SamplerError(f'{key} must be true or false, not "{text}"')
    return text.lower() in ("true", "yes", "on")


TEXT = scalar(lambda _, text: text, {"type": ["string", "number"]})
FLAG = scalar(_parse_flag, {"type": "boolean"})
