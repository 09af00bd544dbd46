"""Making a bank from arrays in memory. Its settings are a YAML bank's keys, and the YAML reader checks
them.
"""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import yaml
from numpy.typing import ArrayLike

from sampler.bank.model import ArrayRecording, BankFile, Sample, constant
from sampler.bank.yaml.reader import BankBuilder
from sampler.bank.yaml.values import BankError
from sampler.dsp.arrays import as_planar
from sampler.errors import SamplerError, log

_WHERE = "Bank.from_arrays"


def read_arrays(recordings: Iterable[ArrayRecording], name: str, keys: Mapping[str, object]) -> BankFile:
    """Make the bank file for `Bank.from_arrays`: one instrument called `name`, with the YAML `keys`."""
    samples, entries = {}, []
    for number, recording in enumerate(recordings if isinstance(recordings, Iterable) else [recordings], 1):
        if (
            not isinstance(recording, tuple | list)
            or len(recording) not in (3, 4)
            or not all(isinstance(m, Mapping) for m in recording[3:])
        ):
            raise SamplerError(f"{_WHERE}: recording {number} must be (audio, rate, root)")
        sample_keys = dict(recording[3]) if len(recording) == 4 else {}
        sample = samples[f"recording {number}"] = _array_to_sample(
            f"recording {number}", recording[0], recording[1]
        )
        root = (
            {}
            if recording[2] is None and "key" in sample_keys
            else {"root": "auto" if recording[2] is None else recording[2]}
        )
        entries.append({**sample_keys, **root, "file": sample.name})
    try:
        bank_file = BankBuilder(Path(_WHERE), samples).build(
            _to_yaml_node({"instruments": {str(name): {**keys, "samples": entries}}})
        )
    except BankError as error:
        # There is no file, so the line number is taken out of the message.
        raise SamplerError(re.sub(r":[0-9]+:", ":", error.problems[0], count=1)) from None
    digest = hashlib.sha256(repr((name, keys, entries, [s.rate for s in samples.values()])).encode())
    for sample in samples.values():
        digest.update(sample.read(log.warning).tobytes())
    return replace(bank_file, content_hash=digest.hexdigest())


def _array_to_sample(name: str, audio: ArrayLike, rate: float) -> Sample:
    """Check a caller's mono or stereo audio, and return a copy of it as a `Sample`."""
    try:
        planar = as_planar(audio, rate)
    except SamplerError as error:
        raise SamplerError(f"{_WHERE}: {name}: {error}") from None
    if not planar.size or len(planar) > 2:
        raise SamplerError(f"{_WHERE}: {name} must be (frames,) or (frames, 2), and not empty")
    return Sample(name, round(rate), planar.shape[1], len(planar), partial(constant, planar))


def _to_yaml_node(value: object) -> yaml.Node:
    """Convert nested mappings, lists and values into the nodes that parsing them as YAML would give."""
    mark = yaml.Mark("", 0, 0, 0, None, 0)
    if isinstance(value, Mapping):
        return yaml.MappingNode(
            "", [(_to_yaml_node(key), _to_yaml_node(item)) for key, item in value.items()], mark
        )
    if isinstance(value, list | tuple):
        return yaml.SequenceNode("", [_to_yaml_node(item) for item in value], mark)
    return yaml.ScalarNode("", str(value), mark, style='"')
