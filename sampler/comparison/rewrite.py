"""Write the recommended settings into a YAML bank.

An existing YAML bank is edited as text, so that it keeps its comments and layout.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import yaml

from sampler.bank import Bank, BankFile, Instrument, default_bank_file
from sampler.bank.yaml.reader import DEFAULT_FONT
from sampler.bank.yaml.writer import bank_text, instrument_text, relative_path, to_flow_yaml
from sampler.comparison.results import InstrumentResult
from sampler.engine.plan.instruments import method_of
from sampler.errors import log
from sampler.io.files import YAML_SUFFIXES, find_file
from sampler.io.text import read_text
from sampler.tsm.settings import WAVELETS, as_tsm

_ALIAS = "alias"  # the tag that `_Loader` gives to a YAML alias
_COMMENT = re.compile(r"[ \t]+#[^\r\n]*")
Edit = tuple[int, int, str]  # the start and end of a range of characters, and the text that replaces it
Settings = dict[str, object]  # some of an instrument's keys in a YAML bank, with their values


def settings_for(method: str) -> Settings:
    """Return the keys of a YAML bank that select `method`, such as {"tsm": "pv"}."""
    if method in WAVELETS:
        return {"shift": method, "tsm": "auto"}
    tsm = as_tsm(method)
    return {"tsm": {"method": tsm.method, **tsm.settings} if tsm.settings else tsm.method}


def method_keys(instrument: Instrument, method: str) -> Settings:
    """Return the YAML keys that make an instrument use `method`, even if it has a wavelet method now."""
    return ({} if instrument.shift == "resample" else {"shift": "resample"}) | settings_for(method)


def changes_for(instrument: Instrument, result: InstrumentResult) -> Settings:
    """Return the YAML keys that must change to give an instrument its recommended method and `formants`."""
    changes = {} if result["best"] == method_of(instrument) else method_keys(instrument, result["best"])
    if "formants" in result and result["formants"]["best"] != instrument.formants:
        changes["formants"] = result["formants"]["best"]
    return changes


class _Loader(yaml.BaseLoader):
    """A YAML parser that does not resolve aliases, so that every node has its own position in the text."""

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        """Parse the next YAML node, returning an alias as a scalar node at the alias's own position."""
        if self.check_event(yaml.AliasEvent):
            event = self.get_event()  # type: ignore[no-untyped-call]
            return yaml.ScalarNode(_ALIAS, event.anchor, event.start_mark, event.end_mark)
        return super().compose_node(parent, index)


def rewrite_bank(bank: Bank, chosen: Mapping[Instrument, Settings], new_folder: Path) -> str:
    """Return the text of a YAML bank that is `bank` with the `chosen` keys set on the compared instruments.

    Relative paths are written for a file that will be saved in `new_folder`.
    """
    given = bank.layers[1:] or bank.layers
    # The last YAML file is the one that is edited. The other files get new entries in it.
    base = next((layer for layer in reversed(given) if _is_yaml(layer)), None)
    names = {instrument.name for instrument in base.instruments} if base else set()
    added: dict[str, dict[str, object]] = {}
    for layer in bank.layers:
        for name, entry in _new_entries(layer, bank, chosen, new_folder) if layer is not base else ():
            added[_claim_name(name, names)] = entry
    if base is None or base.path is None:
        texts = (
            instrument_text(name, [(k, v, "") for k, v in entry.items()]) for name, entry in added.items()
        )
        return bank_text(
            "The methods that `sampler compare` recommends. Paths are relative to this file.", texts
        )

    for layer in given[given.index(base) + 1 :]:
        log.warning(
            f"{layer.path}: in the new bank, the instruments of {base.path.name} play in place of its own"
        )
    text = read_text(base.path)
    if base.path.parent.resolve() != new_folder.resolve():
        text = _apply(text, _path_edits(_Loader(text).get_single_node(), text, base.path.parent, new_folder))
    instruments = _instruments_node(_Loader(text))
    # A YAML alias would carry a change to other instruments too. So if the file has any aliases, every
    # instrument is given its own value of each key that changes anywhere.
    has_aliases = any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text, yaml.BaseLoader))
    restated = {key for changes in chosen.values() for key in changes} if has_aliases else set()
    edits = _key_edits(instruments, text, added)
    for index, (key, node) in enumerate(instruments.value):
        own = [instrument for instrument in base.instruments if instrument.name == key.value]
        if not own:
            continue
        # The entry gets the changes that most of its presets share. Every other preset gets its own entry.
        playing = {i: patch for patch, i in base.patches.items() if i in own} if len(own) > 1 else {}
        wanted = {to_flow_yaml(changes := chosen.get(i, {})): changes for i in own}
        votes = Counter(to_flow_yaml(chosen.get(i, {})) for i in playing or own)
        shared = wanted[max(votes, key=lambda changes: (votes[changes], not wanted[changes]))]
        current = settings_for(str(own[0].tsm)) | {"shift": own[0].shift, "formants": own[0].formants}
        edits += _key_edits(node, text, {k: v for k, v in current.items() if k in restated} | shared)
        copies = {
            _claim_name(i.title, names): _read_entry(text, index)
            | {"program": patch.program, "variation": patch.variation}
            | chosen.get(i, {})
            for i, patch in playing.items()
            if chosen.get(i, {}) != shared
        }
        edits += _insert_after(instruments, key, node, text, copies)
    return _apply(text, edits).rstrip("\n") + "\n"


def _claim_name(name: str, taken: set[str]) -> str:
    """Return `name` with as many plus signs as make it new, and add that to `taken`."""
    while name in taken:
        name += "+"
    taken.add(name)
    return name


def _apply(text: str, edits: Iterable[Edit]) -> str:
    for start, end, replacement in sorted(edits, reverse=True):
        text = text[:start] + replacement + text[end:]
    return text


def _instruments_node(loader: yaml.BaseLoader | yaml.SafeLoader) -> yaml.MappingNode:
    root = loader.get_single_node()
    assert root
    node: yaml.MappingNode = next(value for key, value in root.value if key.value.lower() == "instruments")
    return node


def _read_entry(text: str, index: int) -> Settings:
    """Return the keys and values of the instrument at `index` in a YAML bank, with its aliases resolved."""
    loader = yaml.SafeLoader(text)
    entry = loader.construct_mapping(_instruments_node(loader).value[index][1], deep=True)
    return {str(key).lower(): value for key, value in entry.items()}


def _end_of(node: yaml.Node) -> int:
    """Return the position in the text just after a node's last value, before any comment."""
    while isinstance(node, yaml.CollectionNode) and not node.flow_style:
        node = node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1]
    return node.end_mark.index


def _insert_after(
    mapping: yaml.MappingNode, key: yaml.Node, node: yaml.Node, text: str, entries: Mapping[str, object]
) -> list[Edit]:
    """Return the text edit that adds `entries` to a YAML mapping, after its entry of `key` and `node`."""
    at, before = _end_of(node), ", "
    if not mapping.flow_style:
        at, before = f"{text}\n".index("\n", at - 1), "\n" + " " * key.start_mark.column
    return [(at, at, "".join(before + to_flow_yaml({name: keys})[1:-1] for name, keys in entries.items()))]


def _is_yaml(layer: BankFile) -> bool:
    return layer.path is not None and layer.path.suffix.lower() in YAML_SUFFIXES


def _new_entries(
    layer: BankFile, bank: Bank, chosen: Mapping[Instrument, Settings], new_folder: Path
) -> Iterator[tuple[str, dict[str, object]]]:
    """Yield (name, keys) for the YAML instruments that bring one SoundFont or SFZ file into the new bank.

    `layer` may also be the default bank. A second YAML bank or a song's embedded font cannot be brought
    in, so it yields nothing, with a warning if one of its instruments was compared.
    """
    default, own = layer is bank.layers[0], [i for i in layer.instruments if i in chosen]
    if layer.path is None or (_is_yaml(layer) and not default):
        if own:
            log.warning(f"{layer.path or 'the embedded font'}: its {own[0].name} is not in the new bank")
        return
    path, built_in = relative_path(layer.path, new_folder), default_bank_file().instruments
    if layer.catch_all:
        yield (
            layer.instruments[0].name,
            {"sfz": path, "tsm": "none", **(chosen[own[0]] if own else {})},
        )
        return
    for drums in () if default else sorted({patch.drums for patch in layer.patches}):
        yield (
            "other drums" if drums else "others",
            {"soundfont": path, **({"drums": True, "fit": "auto"} if drums else {}), "tsm": "none"},
        )
    for patch, instrument in layer.patches.items():
        if instrument in own:
            kit = {"drums": True, "fit": instrument.fit} if patch.drums else {}
            font = DEFAULT_FONT if instrument in built_in else path
            entry = {"soundfont": font, "program": patch.program, "variation": patch.variation, **kit}
            yield instrument.preset, entry | settings_for(method_of(instrument)) | chosen[instrument]


def _path_edits(node: yaml.Node | None, text: str, folder: Path, new_folder: Path) -> Iterator[Edit]:
    """Yield the text edits that keep a YAML bank's relative paths valid when it moves to `new_folder`."""
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _path_edits(item, text, folder, new_folder)
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if not isinstance(value, yaml.ScalarNode):
            yield from _path_edits(value, text, folder, new_folder)
        elif key.value.lower() in ("file", "soundfont", "sfz") and value.tag != _ALIAS:
            name, start, end = value.value.strip(), value.start_mark.index, value.end_mark.index
            # A font's name is no file here, and stays as it is.
            if (
                name.lower() != DEFAULT_FONT
                and not Path(name).is_absolute()
                and find_file(folder, name).exists()
            ):
                anchor = "".join(re.findall(r"^&\S+\s+", text[start:end]))
                yield start, end, anchor + to_flow_yaml(relative_path(find_file(folder, name), new_folder))


def _key_edits(node: yaml.Node, text: str, values: Mapping[str, object]) -> list[Edit]:
    """Return the text edits that set the keys in `values` on one YAML mapping, adding any that it lacks."""
    if not isinstance(node, yaml.MappingNode):
        # The node is an alias. Replace it with a mapping that merges the alias and adds the keys.
        merged = f"{{<<: *{node.value}, {to_flow_yaml(values)[1:]}"
        return [(node.start_mark.index, node.end_mark.index, merged)] if values else []
    edits, first = [], node.value[0][0].start_mark
    for name, value in values.items():
        pair = next(((k, v) for k, v in node.value if k.value.lower() == name), None)
        if pair is None:
            after = ", " if node.flow_style else "\n" + " " * first.column
            edits.append((first.index, first.index, f"{to_flow_yaml(name)}: {to_flow_yaml(value)}{after}"))
            continue
        key, old = pair
        is_block = isinstance(old, yaml.MappingNode) and not old.flow_style
        start, end = key.end_mark.index if is_block else old.start_mark.index, _end_of(old)
        if text[start:end] != to_flow_yaml(value):
            # A comment after the old value gives the reason for that value, so it goes too.
            comment = None if node.flow_style else _COMMENT.match(text, end)
            edits.append((start, comment.end() if comment else end, ": " * is_block + to_flow_yaml(value)))
    return edits
