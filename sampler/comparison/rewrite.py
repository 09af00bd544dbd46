"""Writing the chosen settings into a bank. A YAML bank keeps its comments and layout."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import yaml

from sampler.bank import Bank, BankFile, Instrument
from sampler.bank.yaml.reader import DEFAULT_FONT
from sampler.bank.yaml.writer import bank_text, flow, instrument_text, relative
from sampler.errors import log
from sampler.io.files import YAML_SUFFIXES, find_file
from sampler.io.text import read_text
from sampler.tsm.settings import WAVELETS, as_tsm

_ALIAS = "alias"
Edit = tuple[int, int, str]
Settings = dict[str, object]  # an instrument's keys


def settings_for(method: str) -> Settings:
    """A method as a bank's keys."""
    if method in WAVELETS:
        return {"shift": method}
    tsm = as_tsm(method)
    return {"tsm": {"method": tsm.method, **tsm.settings} if tsm.settings else tsm.method}


class _Loader(yaml.BaseLoader):
    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        """An alias stays a node of its own, at its own place in the text."""
        if self.check_event(yaml.AliasEvent):
            event = self.get_event()  # type: ignore[no-untyped-call]
            return yaml.ScalarNode(_ALIAS, event.anchor, event.start_mark, event.end_mark)
        return super().compose_node(parent, index)


def rewritten(bank: Bank, chosen: Mapping[Instrument, Settings], home: Path) -> str:
    """The text of one bank, to be saved in `home`, that gives each instrument its chosen settings."""
    given = bank.layers[1:] or bank.layers
    base = next((layer for layer in reversed(given) if _is_yaml(layer)), None)
    names = {instrument.name for instrument in base.instruments} if base else set()
    added: dict[str, dict[str, object]] = {}
    for layer in bank.layers:
        for name, entry in _entries(layer, bank, chosen, home) if layer is not base else ():
            while name in names:
                name += "+"
            names.add(name)
            added[name] = entry
    if base is None or base.path is None:
        texts = (
            instrument_text(name, [(k, v, "") for k, v in entry.items()]) for name, entry in added.items()
        )
        return bank_text(
            "The methods that `sampler compare` recommends. Paths are relative to this file.", texts
        )

    text = read_text(base.path)
    root = _Loader(text).get_single_node()
    instruments = next(value for key, value in root.value if key.value.lower() == "instruments")  # type: ignore[union-attr]
    edits = (
        []
        if base.path.parent.resolve() == home.resolve()
        else list(_moved_paths(root, text, base.path.parent, home))
    )
    shared = any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text, yaml.BaseLoader))
    for key, node in instruments.value:
        own = [instrument for instrument in base.instruments if instrument.name == key.value]
        new = next((chosen[instrument] for instrument in own if instrument in chosen), {})
        # Through aliases a change would reach other instruments too, so then each states its own.
        settings = settings_for(str(own[0].tsm)) if shared and own else {}
        if own and (shared or new) and own[0].shift != "resample":
            settings["shift"] = "resample" if new else own[0].shift
        if own and shared and any("formants" in other for other in chosen.values()):
            settings["formants"] = own[0].formants
        edits += _set(node, text, settings | new)
    edits += _set(instruments, text, added)
    for start, end, replacement in sorted(edits, reverse=True):
        text = text[:start] + replacement + text[end:]
    return text.rstrip("\n") + "\n"


def _is_yaml(layer: BankFile) -> bool:
    return layer.path is not None and layer.path.suffix.lower() in YAML_SUFFIXES


def _entries(
    layer: BankFile, bank: Bank, chosen: Mapping[Instrument, Settings], home: Path
) -> Iterator[tuple[str, dict[str, object]]]:
    """Entries for the instruments of a layer that is not the YAML file being edited."""
    default, own = layer is bank.layers[0], [i for i in layer.instruments if i in chosen]
    if layer.path is None or (_is_yaml(layer) and not default):
        if own:
            log.warning(f"{layer.path or 'the embedded font'}: its {own[0].name} is not in the new bank")
        return
    path = DEFAULT_FONT if default else relative(layer.path, home)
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
            entry = {"soundfont": path, "program": patch.program, "variation": patch.variation, **kit}
            yield instrument.preset, entry | chosen[instrument]


def _moved_paths(node: yaml.Node | None, text: str, folder: Path, home: Path) -> Iterator[Edit]:
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _moved_paths(item, text, folder, home)
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if not isinstance(value, yaml.ScalarNode):
            yield from _moved_paths(value, text, folder, home)
        elif key.value.lower() in ("file", "soundfont", "sfz") and value.tag != _ALIAS:
            name, start, end = value.value.strip(), value.start_mark.index, value.end_mark.index
            if name.lower() != DEFAULT_FONT and not Path(name).is_absolute():
                anchor = "".join(re.findall(r"^&\S+\s+", text[start:end]))
                yield start, end, anchor + flow(relative(find_file(folder, name), home))


def _set(node: yaml.Node, text: str, values: Mapping[str, object]) -> list[Edit]:
    """Edits that give a mapping these keys."""
    if not isinstance(node, yaml.MappingNode):
        merged = f"{{<<: *{node.value}, {flow(values)[1:]}"
        return [(node.start_mark.index, node.end_mark.index, merged)] if values else []
    edits, first = [], node.value[0][0].start_mark
    for name, value in values.items():
        pair = next(((k, v) for k, v in node.value if k.value.lower() == name), None)
        if pair is None:
            after = ", " if node.flow_style else "\n" + " " * first.column
            edits.append((first.index, first.index, f"{flow(name)}: {flow(value)}{after}"))
        elif isinstance(pair[1], yaml.MappingNode) and not pair[1].flow_style:
            edits.append((pair[0].end_mark.index, pair[1].value[-1][1].end_mark.index, f": {flow(value)}"))
        else:
            edits.append((pair[1].start_mark.index, pair[1].end_mark.index, flow(value)))
    return edits
