"""The tags of an audio file, such as its title, and the bytes that hold them in each format."""

import struct
import zlib
from collections.abc import Mapping, Sequence
from typing import BinaryIO, NamedTuple

from sampler.errors import SamplerError, match_choice


class TagNames(NamedTuple):
    """The names of one tag in each format. FFmpeg, which writes M4A, uses our own."""

    riff: bytes
    id3: bytes
    vorbis: str


TAGS = {
    "title": TagNames(b"INAM", b"TIT2", "TITLE"),
    "artist": TagNames(b"IART", b"TPE1", "ARTIST"),
    "album": TagNames(b"IPRD", b"TALB", "ALBUM"),
    "date": TagNames(b"ICRD", b"TDRC", "DATE"),
    "genre": TagNames(b"IGNR", b"TCON", "GENRE"),
    "track": TagNames(b"IPRT", b"TRCK", "TRACKNUMBER"),
    "comment": TagNames(b"ICMT", b"COMM", "COMMENT"),
    "copyright": TagNames(b"ICOP", b"TCOP", "COPYRIGHT"),
}
_OTHER_NAMES = {"year": "date", "tracknumber": "track"}
# With more text than this, sampler's mark would lie too far inside the file to be found.
_MAX_BYTES = 3000
_HEAD_BYTES = 2**16  # The comments of a FLAC or Ogg file lie within this many bytes of its start.
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
PLACEHOLDER = "title"  # the comment that libsndfile writes, and that `replace_placeholder` overwrites


def check_tags(tags: object) -> dict[str, str]:
    """Return a user's tags under their standard names, without empty ones, or raise `SamplerError`."""
    if not isinstance(tags, Mapping | None):
        raise SamplerError(f"tags must be a mapping, not {type(tags).__name__}")
    checked = {}
    for given, value in (tags or {}).items():
        name = match_choice("tag", _OTHER_NAMES.get(str(given).strip().lower(), given), TAGS)
        checked[name] = str(value).encode(errors="replace").decode().replace("\0", "")
    if sum(len(text.encode()) for text in checked.values()) > _MAX_BYTES:
        raise SamplerError(f"the tags are longer than the limit of {_MAX_BYTES:,} bytes")
    return {name: text for name, text in checked.items() if text}


def id3_tag(tags: Mapping[str, str], mark: str) -> bytes:
    """Return the ID3v2.4 tag that goes at the start of an MP3 file, with sampler's mark and the tags."""

    def size(body: bytes) -> bytes:
        return bytes(len(body) >> shift & 0x7F for shift in (21, 14, 7, 0))

    # The mark comes first, since only the start of a file is searched for it.
    frames, texts = b"", {b"TSSE": mark} | {TAGS[name].id3: text for name, text in tags.items()}
    for name, text in texts.items():
        # The 3 means UTF-8. A comment also has a language and an empty description.
        body = b"\3" + b"eng\0" * (name == b"COMM") + text.encode()
        frames += name + size(body) + b"\0\0" + body
    return b"ID3\4\0\0" + size(frames) + frames


def vorbis_comments(tags: Mapping[str, str], mark: str, loop: range | None) -> list[bytes]:
    """Return the comments of a FLAC or Ogg file: sampler's mark, the tags, and the loop as games read it."""
    comments = [f"{'ENCODED_BY' if 'comment' in tags else 'comment'}={mark}"]
    comments += [f"{TAGS[name].vorbis}={text}" for name, text in tags.items()]
    comments += [f"LOOPSTART={loop.start}", f"LOOPLENGTH={len(loop)}"] if loop else []
    return [comment.encode() for comment in comments]


def _packed(comments: Sequence[bytes]) -> bytes:
    return b"".join(struct.pack("<I", len(comment)) + comment for comment in comments)


def placeholder_for(comments: Sequence[bytes]) -> str:
    """Return the text of one comment that takes as much room in a file as all of these."""
    return "?" * (len(_packed(comments)) - len(_packed([f"{PLACEHOLDER}=".encode()])))


def replace_placeholder(file: BinaryIO, comments: Sequence[bytes]) -> None:
    """Overwrite the placeholder comment of a finished FLAC or Ogg file with the real comments.

    libsndfile writes only some standard comments, so it was given one of the same total length.
    """
    file.seek(0)
    head = bytearray(file.read(_HEAD_BYTES))
    if head.startswith(b"OggS"):
        page = head.index(b"OggS", 4)  # The comments begin the second page.
        body = page + 27 + head[page + 26]
        vendor = body + len(b"OpusTags" if head.startswith(b"OpusTags", body) else b"\3vorbis")
    else:
        vendor = 8  # Each block of FLAC's metadata has a header of four bytes. Type 4 holds the comments.
        while head[vendor - 4] & 0x7F != 4:
            vendor += int.from_bytes(head[vendor - 3 : vendor]) + 4
    count = vendor + 4 + struct.unpack_from("<I", head, vendor)[0]
    struct.pack_into("<I", head, count, struct.unpack_from("<I", head, count)[0] + len(comments) - 1)
    at = head.lower().index(f"{PLACEHOLDER}=?".encode(), count) - 4
    head[at : at + len(_packed(comments))] = _packed(comments)
    if head.startswith(b"OggS"):
        # The page's checksum is zlib's CRC-32 with the bit order reversed.
        head[page + 22 : page + 26] = bytes(4)
        reversed_page = head[page : body + sum(head[page + 27 : body])].translate(_REVERSED_BITS)
        checksum = zlib.crc32(reversed_page, 0xFFFFFFFF) ^ 0xFFFFFFFF
        head[page + 22 : page + 26] = checksum.to_bytes(4).translate(_REVERSED_BITS)
    file.seek(0)
    file.write(head)
