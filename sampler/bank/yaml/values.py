"""The types of value in a YAML bank. Each type reads a YAML node, and describes itself as JSON Schema.

Scalars are read from their text, so YAML's own guesses about `no`, `010` or `1:30` never apply.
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
from sampler.midi import parse_note

UNKNOWN_KEY = "?"
"""The name under which `ParsedMapping.lines` records a key that the schema does not have."""


@dataclass
class ProblemList:
    """The errors found in one YAML bank, collected so that they can all be reported together."""

    path: Path
    found: list[tuple[int, str]] = field(default_factory=list)

    def add(self, line: int, message: object) -> None:
        """Record an error at `line`, which counts from 1."""
        self.found.append((line, f"{self.path}:{line}: {message}"))

    def raise_any(self, valid_part: BankFile) -> None:
        """Raise a `BankError` with all the errors in line order, if there are any.

        The exception also carries `valid_part`, which holds the instruments that could be read.
        """
        if self.found:
            raise BankError(
                [message for _, message in sorted(dict.fromkeys(self.found), key=lambda p: p[0])], valid_part
            )


class BankError(SamplerError):
    """The error for an invalid YAML bank, with all its `problems` and the part of the bank that is valid."""

    def __init__(self, problems: list[str], valid_part: BankFile | None = None) -> None:
        more = f" (and {len(problems) - 1} more; `sampler bank check` lists them)" if problems[1:] else ""
        super().__init__(problems[0] + more)
        self.problems, self.valid_part = problems, valid_part

    def __reduce__(self) -> tuple[object, ...]:
        return BankError, (self.problems,)


class ParsedMapping(dict[str, Any]):
    """The valid values of a YAML mapping by key, with line numbers for messages."""

    line: int  # where the mapping begins
    lines: dict[str, int]  # the line of every key, also of one whose value is invalid
    is_bare = False  # whether it was written as a single value, such as a file's name

    def copy(self) -> "ParsedMapping":
        other = ParsedMapping(self)
        vars(other).update(vars(self))
        return other


class WrittenPath(str):
    """A path as a YAML bank writes it, with its position in the text, so that it can be rewritten."""

    span: tuple[int, int]


class ValueType(NamedTuple):
    """A type of value in a YAML bank: a function that reads and checks it, and its JSON Schema."""

    # `read(node, key, problems)` returns the value. For an invalid one it adds a problem, and returns None.
    read: Callable[[yaml.Node, str, ProblemList], Any]
    schema: Mapping[str, object]

    def about(self, description: str) -> "ValueType":
        """Return a copy of this YAML value parser with a `description` added to its JSON Schema."""
        return ValueType(self.read, {"description": description, **self.schema})


def parse_yaml(source: str, path: Path) -> yaml.Node:
    """Parse YAML text into a tree of nodes, or raise SamplerError if it is invalid, empty or too large.

    `path` is used only in messages.
    """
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
        elif re.search(r"(?:[-:[,]\s+|\[)\*[^\s,\]]*[./*]", text):
            cause = "a glob that begins with * must be in quotes"
        elif re.search(r'"[^"]*\\', text):
            cause += "; put a path with backslashes in single quotes"
        raise SamplerError(f"{path}:{line + 1}: {cause}") from None
    except yaml.YAMLError:
        raise SamplerError(f"{path}: not a YAML bank: it holds control characters") from None
    except UnicodeError:
        raise SamplerError(f"{path}: a name in the bank is not valid Unicode; rename the file") from None
    if node is None:
        raise SamplerError(f"{path}: the bank is empty; it needs `instruments:`")
    return node


def _check_size(events: Iterable[yaml.Event], path: Path) -> None:
    """Raise SamplerError if a YAML document is nested too deeply, or too large with its aliases expanded."""
    total, sizes, open_nodes = 0, dict[str | None, int](), list[tuple[str | None, int]]()
    for event in events:
        if isinstance(event, yaml.AliasEvent):
            # An alias inside its own anchor would expand for ever.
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
    """Return the line on which a YAML node begins, counted from 1."""
    return int(node.start_mark.line) + 1


def _mapping_pairs(
    node: yaml.Node, problems: ProblemList, depth: int = 0
) -> dict[str, tuple[yaml.Node, yaml.Node]]:
    """Return the key node and the value node for each name in a YAML mapping, with `<<` merges applied."""
    own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
    merged: dict[str, tuple[yaml.Node, yaml.Node]] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            problems.add(line_of(key), "a key must be a plain name")
        elif key.value == "<<" and not key.style:
            for other in reversed(value.value) if isinstance(value, yaml.SequenceNode) else [value]:
                if isinstance(other, yaml.MappingNode) and depth < limits.YAML_DEPTH:
                    merged |= _mapping_pairs(other, problems, depth + 1)
                else:
                    problems.add(line_of(key), "<< must name a mapping")
        elif key.value in own:
            problems.add(
                line_of(key), f'duplicate key "{key.value}"; it is also on line {line_of(own[key.value][0])}'
            )
        else:
            own[key.value] = key, value
    return merged | own


def scalar(parse: Callable[[str, str], object], schema: Mapping[str, object]) -> ValueType:
    """Return the parser and JSON Schema for a single YAML value.

    `parse(key, text)` converts the value, or refuses it with SamplerError.
    """

    def read(node: yaml.Node, key: str, problems: ProblemList) -> object:
        try:
            if not isinstance(node, yaml.ScalarNode):
                raise SamplerError(f"{key} must be a single value")
            if not node.value.strip():
                raise SamplerError(f"{key} has no value")
            return parse(key, node.value.strip())
        except SamplerError as error:
            problems.add(line_of(node), error)
            return None

    return ValueType(read, schema)


def mapping(keys: Mapping[str, ValueType], *required: str) -> ValueType:
    """Return the parser and JSON Schema for a YAML mapping with fixed `keys`, in any letter case.

    If `required` names any keys, at least one of them must be present.
    """

    def read(node: yaml.Node, key: str, problems: ProblemList) -> ParsedMapping | None:
        if not isinstance(node, yaml.MappingNode):
            example = next(iter(required or keys))
            problems.add(line_of(node), f"{key} must be a mapping, with keys such as {example}")
            return None
        entry, before = ParsedMapping(), len(problems.found)
        entry.line, entry.lines = line_of(node), {}
        for written, (key_node, value) in _mapping_pairs(node, problems).items():
            if (name := written.lower()) in entry.lines:
                problems.add(line_of(key_node), f'duplicate key "{written}"')
            elif name not in keys:
                problems.add(line_of(key_node), unknown_message("key", written, keys))
                entry.lines[UNKNOWN_KEY] = line_of(key_node)
            else:
                entry.lines[name] = line_of(key_node)
                if (result := keys[name].read(value, name, problems)) is not None:
                    entry[name] = result
        if required and entry.lines.keys().isdisjoint(required) and len(problems.found) == before:
            problems.add(entry.line, f"{key} needs `{required[0]}`")
        return entry

    properties = {name: kind.schema for name, kind in keys.items()}
    schema = {"type": "object", "properties": properties, "additionalProperties": False}
    choices: list[dict[str, object]] = [{"required": [name]} for name in required]
    return ValueType(read, schema | ({"anyOf": choices} if choices[1:] else dict(*choices)))


def named_mapping(kind: ValueType) -> ValueType:
    """Return the parser and JSON Schema for a non-empty YAML mapping from names to values of type `kind`."""

    def read(node: yaml.Node, key: str, problems: ProblemList) -> dict[str, object] | None:
        if not isinstance(node, yaml.MappingNode) or not node.value:
            problems.add(line_of(node), f"{key} must be a mapping with at least one name")
            return None
        found = {
            name: kind.read(value, name, problems)
            for name, (_, value) in _mapping_pairs(node, problems).items()
        }
        return {name: value for name, value in found.items() if value is not None}

    return ValueType(read, {"type": "object", "minProperties": 1, "additionalProperties": kind.schema})


def sequence(kind: ValueType, may_be_empty: bool = False) -> ValueType:
    """Return the parser and JSON Schema for a YAML list whose items have the type `kind`."""

    def read(node: yaml.Node, key: str, problems: ProblemList) -> list[object] | None:
        if may_be_empty and node.value == "":
            return []
        if not isinstance(node, yaml.SequenceNode) or not (node.value or may_be_empty):
            problems.add(
                line_of(node), f"{key} must be a list" + " with at least one item" * (not may_be_empty)
            )
            return None
        items = [kind.read(item, f"an item of {key}", problems) for item in node.value]
        return [item for item in items if item is not None]

    schema = {"type": ["array", "null"]} if may_be_empty else {"type": "array", "minItems": 1}
    return ValueType(read, {**schema, "items": kind.schema})


def either(single: ValueType, collection: ValueType) -> ValueType:
    """Return a parser and JSON Schema that read a YAML scalar as `single`, and the rest as `collection`."""

    def read(node: yaml.Node, key: str, problems: ProblemList) -> object:
        return (single if isinstance(node, yaml.ScalarNode) else collection).read(node, key, problems)

    return ValueType(read, {"anyOf": [single.schema, collection.schema]})


def or_bare(entry: ValueType, name: str) -> ValueType:
    """Return a parser and JSON Schema for a mapping that may be written as the value of `name` alone."""

    def read_bare(node: yaml.Node, key: str, problems: ProblemList) -> object:
        pair = yaml.ScalarNode("", name, node.start_mark), node
        found = entry.read(yaml.MappingNode("", [pair], node.start_mark), key, problems)
        found.is_bare = True
        return found

    return either(ValueType(read_bare, TEXT.schema), entry)


def one_or_list(kind: ValueType) -> ValueType:
    """Return a parser and JSON Schema for a YAML list of `kind`, where a single item needs no brackets."""
    several = sequence(kind)

    def read(node: yaml.Node, key: str, problems: ProblemList) -> object:
        is_item = not isinstance(node, yaml.SequenceNode) and node.value
        return several.read(
            yaml.SequenceNode("", [node], node.start_mark) if is_item else node, key, problems
        )

    return ValueType(read, {"anyOf": [kind.schema, several.schema]})


def parse_number(key: str, text: str, low: float, high: float, whole: bool = False) -> float:
    """Parse a decimal number from `low` to `high`, which must be an integer if `whole` is true.

    `key` names the value in error messages.
    """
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
    """Parse a MIDI key from a number or a note name such as C#4. `key` names the value in messages."""
    if (found := parse_note(text)) is not None:
        check_range(f"{key} {text}", found, 0, 127)
        return found
    if not re.match(r"[-+.0-9]", text):
        raise SamplerError(f'{key} must be a key number or a note name such as C#4, not "{text}"')
    return parse_number(key, text, 0, 127, whole)


def parse_span(key: str, text: str, parse: Callable[[str, str], float]) -> range:
    """Parse an inclusive range such as `5`, `1-80` or `C-1-G3`, reading each end with `parse`."""
    match = re.fullmatch(r"(.*?[0-9])\s*(?:-|–|\.\.)\s*(.+)", text)
    low, high = (int(parse(key, part)) for part in (match.groups() if match else (text, text)))
    if low > high:
        raise SamplerError(f'{key} "{text}" runs backwards; write the lower end first')
    return range(low, high + 1)


def number(low: float, high: float, whole: bool = False) -> ValueType:
    """Return the parser and JSON Schema for a YAML number from `low` to `high`, an integer if `whole`."""
    schema = {"type": "integer" if whole else "number", "minimum": low, "maximum": high}
    return scalar(lambda key, text: parse_number(key, text, low, high, whole), schema)


def word(choices: Iterable[str]) -> ValueType:
    """Return the parser and JSON Schema for a YAML value that is one of `choices`, in any letter case."""
    return scalar(lambda key, text: match_choice(key, text, choices), {"enum": list(choices)})


def _parse_flag(key: str, text: str) -> bool:
    if text.lower() not in ("true", "yes", "on", "false", "no", "off"):
        raise SamplerError(f'{key} must be true or false, not "{text}"')
    return text.lower() in ("true", "yes", "on")


def _read_path(node: yaml.Node, key: str, problems: ProblemList) -> WrittenPath | None:
    if TEXT.read(node, key, problems) is None:
        return None
    path = WrittenPath(node.value)  # A file's name may begin or end with a space.
    path.span = node.start_mark.index, node.end_mark.index
    return path


TEXT = scalar(lambda _, text: text, {"type": ["string", "number"]})
PATH = ValueType(_read_path, TEXT.schema)
FLAG = scalar(_parse_flag, {"type": "boolean"})
