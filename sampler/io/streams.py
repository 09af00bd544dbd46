"""Finding the streams in an MP3 or Ogg file.

Joining files end to end, or recording a broadcast, gives one file with several streams. libsndfile reads only
the first. It also stops at its own guess of an MP3's length, unless a length frame (Xing or Info) states it.
"""

import re
from collections.abc import Iterator
from mmap import mmap
from typing import NamedTuple

from sampler.io.formats import MP3_BITRATES

_MPEG_1, _LAYER_1, _LAYER_3 = 3, 3, 1  # as a frame's header codes them
_MPEG_1_RATES = (44_100, 48_000, 32_000)
_RATE_DIVISORS = {_MPEG_1: 1, 2: 2, 0: 4}  # for MPEG 1, 2 and 2.5
# The bit rates in kbit/s, from ISO 11172-3 and 13818-3, by whether the version is MPEG 1 and by layer code.
_BITRATES = {
    (True, 3): range(32, 449, 32),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 1): MP3_BITRATES[44_100],
    (False, 3): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): MP3_BITRATES[22_050],
    (False, 1): MP3_BITRATES[22_050],
}
_MIN_FRAMES = 3  # Fewer MPEG frames in a row are taken for a chance pattern, as in a picture; a judgement.
_SYNC_OR_TAG = re.compile(rb"\xff[\xe0-\xff]|ID3[\2-\4]\0.[\0-\x7f]{4}", re.DOTALL)
_TAG_STARTS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICS")
_FIRST_PAGE, _LAST_PAGE = 2, 4  # flags in the header of an Ogg page (RFC 3533)


class Stream(NamedTuple):
    """A range of a file's bytes that can be decoded as a file of its own."""

    start: int
    end: int
    damaged: bool  # whether audio is missing from it or after it
    frames: int | None = None  # the most frames of audio that an MP3 stream holds
    # If an MP3 stream has no length frame, this is a file size from which libsndfile guesses enough frames.
    padded_size: int = 0


class _MpegFrame(NamedTuple):
    size: int  # in bytes
    samples: int  # in each channel
    rate: int
    is_mono: bool


def id3_size(header: bytes) -> int:
    """Return the size in bytes of the ID3v2 tag that begins with `header`, or 0 if no tag begins so."""
    # The size is stored with 7 bits in each byte.
    return 10 + sum(byte << 7 * n for n, byte in enumerate(header[9:5:-1])) if header[:3] == b"ID3" else 0


def mpeg_streams(data: mmap) -> Iterator[Stream]:
    """Yield each unbroken run of MPEG audio frames that has one format and at most one length frame."""
    at = 0
    previous: Stream | None = None
    while match := _SYNC_OR_TAG.search(data, at):
        at = match.start()
        if not (stream := _read_mpeg_stream(data, at)):
            at += id3_size(match[0]) or 1
            continue
        if previous:
            gap = data[previous.end : min(at, previous.end + 8)]
            yield previous._replace(damaged=True) if gap and not gap.startswith(_TAG_STARTS) else previous
        previous, at = stream, stream.end
    if previous:
        yield previous


def _read_mpeg_stream(data: mmap, start: int) -> Stream | None:
    """Follow the MPEG frames from `start` to the end of their stream. Return None if there are too few."""
    if not (first := _read_mpeg_header(data, start)):
        return None
    stated = _stated_frames(data, start)
    start += first.size * (stated == 0)  # An encoder that wrote to a pipe could not fill in the length.
    end, count = start + first.size * bool(stated), 0
    while (frame := _read_mpeg_header(data, end)) and frame[1:] == first[1:]:
        if count == (stated or -1) or _stated_frames(data, end) is not None:
            break
        end, count = end + frame.size, count + 1
    if count < _MIN_FRAMES:
        return None
    if stated:  # Some encoders count the length frame itself.
        return Stream(start, end, count < stated - 1, count * first.samples)
    # libsndfile divides the file's size by that of the first frame.
    first_size = (_read_mpeg_header(data, start) or first).size
    return Stream(start, end, False, count * first.samples, (count + 1) * (first_size + 1))


def _read_mpeg_header(data: mmap, at: int) -> _MpegFrame | None:
    """Describe the MPEG audio frame at byte `at`, or return None if no whole frame is there."""
    header = int.from_bytes(data[at : at + 4])
    version, layer, bitrate, rate = header >> 19 & 3, header >> 17 & 3, header >> 12 & 15, header >> 10 & 3
    if header >> 21 != 0x7FF or version == 1 or not layer or bitrate in (0, 15) or rate == 3:
        return None
    rate = _MPEG_1_RATES[rate] // _RATE_DIVISORS[version]
    samples = 384 if layer == _LAYER_1 else 576 if layer == _LAYER_3 and version != _MPEG_1 else 1152
    slot = 4 if layer == _LAYER_1 else 1  # A frame has a whole number of slots, and may have one of padding.
    slots = samples * _BITRATES[version == _MPEG_1, layer][bitrate - 1] * 125 // (rate * slot)
    size = (slots + (header >> 9 & 1)) * slot
    return _MpegFrame(size, samples, rate, header >> 6 & 3 == 3) if at + size <= len(data) else None


def _stated_frames(data: mmap, at: int) -> int | None:
    """Return the number of MPEG frames that the length frame at `at` states, or None for a frame of audio."""
    # The name follows the side information, which is zero. The last bit of its flags announces the number.
    body = data[at + 6 : at + 50].lstrip(b"\0")
    if len(body) < 12 or not body.startswith((b"Xing", b"Info")):
        return None
    return int.from_bytes(body[8:12]) * (body[7] & 1)


def ogg_streams(data: mmap) -> Iterator[Stream]:
    """Yield each link of an Ogg file. A file that is not a chain has one."""
    start = at = 0
    damaged, previous_flags = False, _FIRST_PAGE
    while (page := data.find(b"OggS\0", at)) >= 0 and len(header := data[page : page + 27]) == 27:
        flags, body = header[5], page + 27 + header[26]
        if flags & _FIRST_PAGE and not previous_flags & _FIRST_PAGE:
            yield Stream(start, page, damaged or not previous_flags & _LAST_PAGE)
            start, damaged = page, False
        elif page != at:
            damaged = True
        at, previous_flags = body + sum(data[page + 27 : body]), flags
        # A page that was cut off reaches into the next link, whose first page must not be passed over.
        if data[at : at + 4] != b"OggS" and (link := data.find(b"OggS\0\2", body, at)) >= 0:
            at, damaged = link, True
    yield Stream(start, len(data), damaged or at > len(data) or not previous_flags & _LAST_PAGE)
