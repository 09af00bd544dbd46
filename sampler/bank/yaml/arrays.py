"""A bank of arrays in memory. It has a YAML bank's keys, and is read as one."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import yaml
from numpy.typing import ArrayLike

from sampler.bank.model import ArrayRecording, BankFile, Sample, constant
from sampler.bank.yaml.reader import Builder
from sampler.bank.yaml.values import BankError
from sampler.dsp.arrays import as_planar
from sampler.errors import SamplerError, log

_WHERE = "Bank.from_arrays"


def read_arrays(recordings: Iterable[ArrayRecording], name: str, keys: Mapping[str, object]) -> BankFile:
    samples, entries = {}, []
    for number, take in enumerate(recordings if isinstance(recordings, Iterable) else [recordings], 1):
        if (
            not isinstance(take, tuple | list)
            or len(take) not in (3, 4)
            or not all(isinstance(m, Mapping) for m in take[3:])
        ):
            raise SamplerError(f"{_WHERE}: recording {number} must be (audio, rate, root)")
        own = dict(take[3]) if len(take) == 4 else {}
        sample = samples[f"recording {number}"] = _sample(f"recording {number}", take[0], take[1])
        root = {} if take[2] is None and "key" in own else {"root": "auto" if take[2] is None else take[2]}
        entries.append({**own, **root, "file": sample.name})
    try:
        layer = Builder(Path(_WHERE), samples).layer(
            _node({"instruments": {str(name): {**keys, "samples": entries}}})
        )
    except BankError as error:
        raise SamplerError(re.sub(r":[0-9]+:", ":", error.problems[0], count=1)) from None
    digest = hashlib.sha256(repr((name, keys, entries, [s.rate for s in samples.values()])).encode())
    for sample in samples.values():
        digest.update(sample.read(log.warning).tobytes())
    return replace(layer, content_hash=digest.hexdigest())


def _sample(name: str, audio: ArrayLike, rate: float) -> Sample:
    try:
        planar = as_planar(audio, rate)
    except SamplerError as error:
        raise SamplerError(f"{_WHERE}: {name}: {error}") from None
    if not planar.size or len(planar) > 2:
        raise SamplerError(f"{_WHERE}: {name} must be (frames,) or (frames, 2), and not empty")
    return Sample(name, round(rate), planar.shape[1], len(planar), partial(constant, planar))


def _node(value: object) -> yaml.Node:
    mark = yaml.Mark("", 0, 0, 0, None, 0)
    if isinstance(value, Mapping):
        return yaml.MappingNode("", [(_node(key), _node(item)) for key, item in value.items()], mark)
    if isinstance(value, list | tuple):
        return yaml.SequenceNode("", [_node(item) for item in value], mark)
    return yaml.ScalarNode("", str(value), mark, style='"')
