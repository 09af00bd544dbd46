"""Making a bank from Python values: mappings, and arrays of audio.

The values are written as YAML text, so that the YAML reader checks them and `save_bank` can save them.
"""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sampler import limits
from sampler.bank.model import ArrayRecording, BankFile, Sample, constant
from sampler.bank.yaml.reader import read_yaml_text
from sampler.bank.yaml.values import BankError
from sampler.bank.yaml.writer import to_block_yaml
from sampler.dsp.arrays import as_planar
from sampler.errors import SamplerError
from sampler.io.files import PathLike, check_path


def read_arrays(recordings: Iterable[ArrayRecording], name: str, keys: Mapping[str, object]) -> BankFile:
    """Make the bank file for `Bank.from_arrays`: one instrument called `name`, with the YAML `keys`."""
    where, entries = "Bank.from_arrays", []
    for number, recording in enumerate(recordings if isinstance(recordings, Iterable) else [recordings], 1):
        if (
            not isinstance(recording, tuple | list)
            or len(recording) not in (3, 4)
            or not all(isinstance(m, Mapping) for m in recording[3:])
        ):
            raise SamplerError(f"{where}: recording {number} must be (audio, rate, root)")
        sample_keys = dict(recording[3]) if len(recording) == 4 else {}
        root = {} if recording[2] is None else {"root": recording[2]}
        entries.append({**sample_keys, **root, "audio": recording[0], "rate": recording[1]})
    return read_mapping({"instruments": {str(name): {**keys, "samples": entries}}}, ".", where)


def read_mapping(mapping: Mapping[str, object], folder: PathLike, where: str = "Bank.from_dict") -> BankFile:
    """Make the bank file for `Bank.from_dict`, with paths relative to `folder`. `where` names it."""
    converter = _Converter()
    try:
        check_path(folder)
        if not isinstance(mapping, Mapping):
            raise SamplerError(f"a mapping with `instruments` is needed, not {type(mapping).__name__}")
        text = to_block_yaml(converter.plain(mapping))
    except SamplerError as error:
        raise SamplerError(f"{where}: {error}") from None
    try:
        bank_file = read_yaml_text(text, folder, where, converter.arrays)
    except BankError as error:
        raise SamplerError(_without_line(error.problems[0], where)) from None
    return replace(bank_file, warnings=tuple(_without_line(w, where) for w in bank_file.warnings))


def _without_line(message: str, where: str) -> str:
    """Take the line number out of a message, since the caller has no text in which to look it up."""
    return type(message)(re.sub(rf"^{re.escape(where)}:[0-9]+:", f"{where}:", message))


def array_sample(name: str, audio: ArrayLike, rate: float) -> Sample:
    """Check mono or stereo audio, (frames,) or (frames, 2), and return a copy of it as a `Sample`."""
    try:
        planar = as_planar(audio, rate)
    except SamplerError as error:
        raise SamplerError(f"{name}: {error}") from None
    if not planar.size or len(planar) > 2:
        raise SamplerError(f"{name} must be (frames,) or (frames, 2), and not empty")
    return Sample(name, round(rate), planar.shape[1], len(planar), partial(constant, planar))


class _Converter:
    """A converter of a caller's values into those that YAML can hold, which takes the audio out of them."""

    def __init__(self) -> None:
        self.arrays: dict[str, Sample] = {}
        self._values = 0

    def plain(self, value: object, keys: tuple[str, ...] = ()) -> object:
        """Return `value` as dicts, lists and scalars. `keys` leads to it, with "" for an item of a list."""
        self._values += 1
        if len(keys) > limits.YAML_DEPTH or self._values > limits.YAML_VALUES:
            raise SamplerError(
                f"the bank passes the limit of {limits.YAML_VALUES:,} values or {limits.YAML_DEPTH} levels"
            )
        if isinstance(value, Mapping):
            if keys[2:] == ("samples", "") and "audio" in value:
                value = self._without_audio(value)
            return {
                str(key): self.plain(item, (*keys, str(key).lower()))
                for key, item in value.items()
                if item is not None
            }
        if isinstance(value, np.ndarray) and keys[2:3] == ("samples",) and keys[4:] in ((), ("",), ("file",)):
            raise SamplerError('a recording in memory is written {"audio": ARRAY, "rate": RATE}')
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, range) and value and value.step == 1:
            return value
        if isinstance(value, Iterable) and not isinstance(value, str | bytes):
            return [self.plain(item, (*keys, "")) for item in value]
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    def _without_audio(self, entry: Mapping[str, ArrayLike]) -> dict[str, object]:
        """Move a sample's `audio` and `rate` into `arrays`, and return its keys with a `file` instead."""
        name = str(entry.get("file") or f"recording {len(self.arrays) + 1}").strip()
        if "rate" not in entry:
            raise SamplerError(f"{name} needs the `rate` of its audio")
        if name in self.arrays:
            raise SamplerError(f'two recordings are called "{name}"')
        self.arrays[name] = array_sample(name, entry["audio"], entry["rate"])  # type: ignore[arg-type]
        keys = {k: v for k, v in entry.items() if k not in ("file", "audio", "rate") and v is not None}
        has_pitch = "root" in keys or "key" in keys or keys.get("trigger") == "release"
        return {"file": name, **({} if has_pitch else {"root": "auto"}), **keys}
