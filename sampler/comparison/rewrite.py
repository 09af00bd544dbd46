"""Write the recommended settings into a YAML bank.

An existing YAML bank is edited as text, so that it keeps its comments and layout.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import yaml

from sampler.bank import Bank, BankFile, Instrument
from sampler.bank.yaml.reader import DEFAULT_FONT
from sampler.bank.yaml.writer import bank_text, instrument_text, relative_path, to_flow_yaml
from sampler.errors import log
from sampler.io.files import YAML_SUFFIXES, find_file
from sampler.io.text import read_text
from sampler.tsm.settings import WAVELETS, as_tsm

_ALIAS = "alias"  # the tag that `_Loader` gives to a YAML alias
Edit = tuple[int, int, str]  # the start and end of a range of characters, and the text that replaces it
Settings = dict[str, object]  # some of an instrument's keys in a YAML bank, with their values


def settings_for(method: str) -> Settings:
    """Return the keys of a YAML bank that select `method`, such as {"tsm": "pv"} or {"shift": "wavelet"}."""
    if method in WAVELETS:
        return {"shift": method}
    tsm = as_tsm(method)
    return {"tsm": {"method": tsm.method, **tsm.settings} if tsm.settings else tsm.method}


class _Loader(yaml.BaseLoader):
    """A YAML parser that does not resolve aliases, so that every node has its own position in the text."""

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        """Parse the next YAML node, returning an alias as a scalar node at the alias's own position."""
        if self.check_event(yaml.AliasEvent):
            event = self.get_event()  # type: ignore[no-untyped-call]
            return yaml.ScalarNode(_ALIAS, event.anchor, event.start_mark, event.end_mark)
        return super().compose_node(parent, index)


def rewrite_bank(bank: Bank, chosen: Mapping[Instrument, Settings], new_folder: Path) -> str:
    """Return the text of a YAML bank in which each instrument of `bank` has its `chosen` settings.

    Relative paths are written for a file that will be saved in `new_folder`.
    """
    given = bank.layers[1:] or bank.layers
    # The last YAML file is the one that is edited. The other files get new entries in it.
    base = next((layer for layer in reversed(given) if _is_yaml(layer)), None)
    names = {instrument.name for instrument in base.instruments} if base else set()
    added: dict[str, dict[str, object]] = {}
    for layer in bank.layers:
        for name, entry in _new_entries(layer, bank, chosen, new_folder) if layer is not base else ():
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
        if base.path.parent.resolve() == new_folder.resolve()
        else list(_path_edits(root, text, base.path.parent, new_folder))
    )
    has_aliases = any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text, yaml.BaseLoader))
    for key, node in instruments.value:
        own = [instrument for instrument in base.instruments if instrument.name == key.value]
        new = next((chosen[instrument] for instrument in own if instrument in chosen), {})
        # A YAML alias would carry a change to other instruments too. So if the file has any aliases,
        # every instrument is given its settings explicitly.
        settings = settings_for(str(own[0].tsm)) if has_aliases and own else {}
        if own and (has_aliases or new) and own[0].shift != "resample":
            settings["shift"] = "resample" if new else own[0].shift
        if own and has_aliases and any("formants" in other for other in chosen.values()):
            settings["formants"] = own[0].formants
        edits += _key_edits(node, text, settings | new)
    edits += _key_edits(instruments, text, added)
    for start, end, replacement in sorted(edits, reverse=True):
        text = text[:start] + replacement + text[end:]
    return text.rstrip("\n") + "\n"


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
    path = DEFAULT_FONT if default else relative_path(layer.path, new_folder)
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
            if name.lower() != DEFAULT_FONT and not Path(name).is_absolute():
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
        elif isinstance(pair[1], yaml.MappingNode) and not pair[1].flow_style:
            edits.append(
                (pair[0].end_mark.index, pair[1].value[-1][1].end_mark.index, f": {to_flow_yaml(value)}")
            )
        else:
            edits.append((pair[1].start_mark.index, pair[1].end_mark.index, to_flow_yaml(value)))
    return edits
