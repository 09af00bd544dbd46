"""Packing the RIFF chunks of which WAV files and SoundFonts are made."""

import struct


def pack_chunk(name: bytes, body: bytes) -> bytes:
    """Return a chunk: its name, its size and its body, which must have an even size."""
    return name + struct.pack("<I", len(body)) + body


def pack_list(kind: bytes, chunks: dict[bytes, bytes]) -> bytes:
    """Pack `chunks` into a LIST chunk of the type `kind`."""
    return pack_chunk(b"LIST", kind + b"".join(pack_chunk(name, body) for name, body in chunks.items()))
