"""Taking the MIDI data, and any bank of sounds, out of a file that wraps them."""

import re
import zlib
from collections.abc import Iterator

from sampler import limits
from sampler.errors import SamplerError, Warn, counted

_BANK_TYPES = (b"sfbk", b"DLS ")  # the RIFF types of a SoundFont and a DLS bank
# The contents of an XMF node follow its header, or are at an offset in the file, or are another node's.
# Any other kind of reference is to another file.
_IN_LINE, _IN_FILE, _OTHER_NODE = 1, 2, 3
_STANDARD_UNPACKER, _NO_PACKING, _ZLIB = 0, 0, 1
_ZLIB_BLOCK = 4096  # zlib packs by at most 1032 to 1, so this many bytes unpack to about 4 MB or less.
_MAX_XMF_DEPTH = 32  # Real files have two or three levels of folders. The limit is a judgement.
_MAX_QUANTITY_BYTES = 8  # Five hold any file's size. The limit is a judgement.


def unwrap(data: bytes, warn: Warn) -> tuple[bytes, bytes | None, int | None]:
    """Return a file's MIDI data, its embedded bank and that bank's offset. The last two may be None."""
    if data[:4] == b"XMF_":
        return _unwrap_xmf(data, warn)
    return _unwrap_rmid(data, warn) if data[:4] == b"RIFF" and data[8:12] == b"RMID" else (data, None, None)


def _unwrap_rmid(data: bytes, warn: Warn) -> tuple[bytes, bytes | None, int | None]:
    """Return an RMID file's MIDI data, embedded bank and bank offset. The last two may be None."""
    song, soundfont, bank, at = data, None, None, 12
    while at + 8 <= len(data):
        name, end = data[at : at + 4], at + 8 + int.from_bytes(data[at + 4 : at + 8], "little")
        if name == b"data":
            song = data[at + 8 : end]
        elif name == b"RIFF" and data[at + 8 : at + 12] in _BANK_TYPES:
            soundfont = data[at:end]
        elif name == b"LIST" and (offset := re.search(rb"DBNK\x02\0\0\0([\0-\x7f])\0", data[at:end])):
            bank = offset[1][0]
        elif name == b"RIFF":
            warn("ignored an embedded bank that is neither a SoundFont nor DLS")
        # RIFF pads a chunk of odd length with a zero byte. A missing pad byte is tolerated.
        at = end + (end % 2 and data[end : end + 1] == b"\0")
    return song, soundfont, bank


def _unwrap_xmf(data: bytes, warn: Warn) -> tuple[bytes, bytes | None, int]:
    """Return an XMF file's first MIDI song, its first embedded bank or None, and the bank offset, 0."""
    songs, banks = [], []
    for resource in _XmfTree(data, warn).resources():
        head = bytes(resource[:12])
        if head[:4] == b"MThd":
            songs.append(resource)
        elif head[:4] == b"RIFF" and head[8:] in _BANK_TYPES:
            banks.append(resource)
        else:
            warn("ignored a part of the XMF file that is neither a song nor a bank")
    if not songs:
        raise SamplerError("the XMF file holds no MIDI song")
    for found, noun in ((songs, "song"), (banks, "bank")):
        if len(found) > 1:
            warn(f"the XMF file holds {counted(len(found), noun)}; only the first is used")
    # A resource that is given by its offset has no length, so another song may follow it.
    song = b"MThd" + bytes(songs[0][4:]).partition(b"MThd\0\0\0\6")[0]
    return song, bytes(banks[0]) if banks else None, 0


class _XmfFields:
    """A reader of the fields in some bytes of an XMF file. `rest` holds the bytes that are not yet read."""

    def __init__(self, data: memoryview) -> None:
        self.rest = data

    def take(self, size: int) -> memoryview:
        """Read `size` bytes."""
        if size > len(self.rest):
            raise SamplerError(
                f"the XMF file is damaged or cut short: a part needs {counted(size, 'byte')}, "
                f"but has {len(self.rest):,}"
            )
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def number(self) -> int:
        """Read a variable-length quantity. Unlike those of a MIDI file, it may be over four bytes long."""
        value = 0
        for _ in range(_MAX_QUANTITY_BYTES):
            (byte,) = self.take(1)
            value = value << 7 | byte & 0x7F
            if byte < 0x80:
                return value
        raise SamplerError("the XMF file is damaged: a number has no end")

    def node(self) -> memoryview:
        """Read a node, which begins with its own length."""
        return self.take(_XmfFields(self.rest).number())


class _XmfTree:
    """The tree of folders and resources in an XMF file, with limits on the work of reading it."""

    def __init__(self, data: bytes, warn: Warn) -> None:
        self._data, self._warn = memoryview(data), warn
        self._nodes_left, self._bytes_left = limits.XMF_NODES, limits.SONG_BYTES

    def resources(self) -> Iterator[memoryview]:
        """Yield the unpacked contents of each node that is not a folder."""
        header = _XmfFields(self._data)
        if bytes(header.take(8)[4:6]) != b"1.":
            header.take(8)  # From version 2 on, these are the file's type and its revision.
        header.number()  # the file's length
        header.take(header.number())  # the table of metadata types
        return self._walk(_XmfFields(self._data[header.number() :]).node(), 0)

    def _count_node(self, depth: int = 0) -> None:
        self._nodes_left -= 1
        if self._nodes_left < 0 or depth > _MAX_XMF_DEPTH:
            raise SamplerError(
                f"the XMF file passes the limit of {limits.XMF_NODES:,} nodes or {_MAX_XMF_DEPTH} levels"
            )

    def _walk(self, node: memoryview, depth: int) -> Iterator[memoryview]:
        self._count_node(depth)
        header = _XmfFields(node)
        _, children, header_size = header.number(), header.number(), header.number()
        header.take(header.number())  # the metadata
        unpackers = _XmfFields(header.take(header.number()))
        body = _XmfFields(node[header_size:])
        reference = body.number()
        if reference == _OTHER_NODE:
            yield from self._walk(_XmfFields(self._data[body.number() :]).node(), depth + 1)
        elif reference in (_IN_LINE, _IN_FILE):
            contents = body.rest if reference == _IN_LINE else self._data[body.number() :]
            folder = _XmfFields(contents := self._unpack(contents, unpackers))
            for _ in range(children):
                yield from self._walk(folder.node(), depth + 1)
            if not children:
                yield contents
        else:
            self._warn("ignored a song or a bank that the XMF file keeps in another file")

    def _unpack(self, contents: memoryview, unpackers: _XmfFields) -> memoryview:
        """Return a node's contents after each of its unpackers has acted on them."""
        while unpackers.rest:
            self._count_node()  # An unpacker counts as a node, which bounds their number too.
            is_standard = unpackers.number() == _STANDARD_UNPACKER
            if not is_standard or (method := unpackers.number()) > _ZLIB:
                raise SamplerError("the XMF file is encrypted, or packed by a method other than zlib")
            unpackers.number()  # the unpacked size, which need not be true
            if method != _NO_PACKING:
                contents = self._inflate(contents)
        return contents

    def _inflate(self, packed: memoryview) -> memoryview:
        stream, unpacked = zlib.decompressobj(), bytearray()
        for at in range(0, len(packed), _ZLIB_BLOCK):
            try:
                block = stream.decompress(packed[at : at + _ZLIB_BLOCK])
            except zlib.error:
                break
            unpacked += block
            # The packed bytes count too, because any number of nodes may refer to the same ones.
            self._bytes_left -= max(len(block), _ZLIB_BLOCK)
            if self._bytes_left < 0:
                megabytes = limits.SONG_BYTES // 2**20
                raise SamplerError(f"the XMF file unpacks to more than the limit of {megabytes} MB")
            if stream.eof:
                return memoryview(unpacked)
        raise SamplerError("the XMF file is damaged: a packed part cannot be unpacked")
