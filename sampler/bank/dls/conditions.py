"""Evaluating DLS conditional chunks, which keep a part of a bank for the synthesizers that suit it."""

import operator
from collections.abc import Callable
from uuid import UUID

from sampler.bank.dls.chunks import RiffChunk
from sampler.errors import SamplerError

_MAX_BYTES = 1024  # A real condition has one or two queries of 18 bytes. The limit is a judgement.
_WORD = 2**32  # Values are unsigned, and wrap around at this.
_NOT, _CONSTANT, _QUERY, _QUERY_SUPPORTED = range(0x0F, 0x13)
# These are the opcodes from 1 on. The first operand is the top of the stack.
_BINARY: tuple[Callable[[int, int], int], ...] = (
    operator.and_,
    operator.or_,
    operator.xor,
    operator.add,
    operator.sub,
    operator.mul,
    lambda x, y: x // y if y else 0,
    lambda x, y: bool(x and y),
    lambda x, y: bool(x or y),
    operator.lt,
    operator.le,
    operator.gt,
    operator.ge,
    operator.eq,
)
_ANSWERS = {
    UUID(query).bytes_le: answer
    for query, answer in {
        "178f2f24-c364-11d1-a760-0000f875ac12": 1,  # has General MIDI
        "178f2f25-c364-11d1-a760-0000f875ac12": 1,  # has GS
        "178f2f26-c364-11d1-a760-0000f875ac12": 1,  # has XG
        "178f2f27-c364-11d1-a760-0000f875ac12": 1,  # supports level 1
        "f14599e5-4689-11d2-afa6-00aa0024d8b6": 1,  # supports level 2
        "178f2f28-c364-11d1-a760-0000f875ac12": 2**31 - 1,  # the bytes of sample memory
        "2a91f713-a4bf-11d2-bbdf-00600833dbd8": 44_100,  # the output rate, which a bank cannot know here
    }.items()
}


def applies(parts: dict[str, RiffChunk]) -> bool:
    """Return whether the list that has these `parts` is to be used: it has no condition, or a true one."""
    if not (code := parts.get("cdl")):
        return True
    if code.size > _MAX_BYTES:
        raise SamplerError(f"a condition passes the limit of {_MAX_BYTES:,} bytes")
    stack: list[int] = []
    at = 0
    try:
        while at < code.size:
            (opcode,), at = code.unpack("<H", at), at + 2
            if opcode == _CONSTANT:
                (value,), at = code.unpack("<I", at), at + 4
            elif opcode in (_QUERY, _QUERY_SUPPORTED):
                (query,), at = code.unpack("16s", at), at + 16
                value = _ANSWERS.get(query, 0) if opcode == _QUERY else query in _ANSWERS
            elif opcode == _NOT:
                value = not stack.pop()
            elif 1 <= opcode <= len(_BINARY):
                value = _BINARY[opcode - 1](stack.pop(), stack.pop())
            else:
                raise SamplerError(f"a condition has the unknown operation {opcode:#06x}")
            stack.append(value % _WORD)
        return bool(stack.pop())
    except IndexError:
        raise SamplerError("a condition lacks an operand") from None
