"""Writing MP3 files with LAME, with the header that gives their exact length.

libsndfile also holds LAME, but the build in `lameenc` is three times as fast. It returns only the frames of
audio, so the Xing and LAME header that goes before them is made here.
"""

import struct
from array import array
from collections.abc import Iterable, Sequence
from typing import BinaryIO

import numpy as np

from sampler.dsp import Audio
from sampler.errors import OutputError
from sampler.io.encoders import AudioFileSpec, to_pcm
from sampler.io.files import PathLike
from sampler.io.formats import MP3_BITRATES
from sampler.io.tags import id3_tag

_VBR_MODE, _VBR_QUALITY = 4, 4  # LAME's default method for a variable bit rate, and its default quality
# LAME's effort, from 0 (the most) to 9. Its default is 3. With a variable bit rate, 5 is faster, and makes a
# file about 1% larger.
_CBR_EFFORT, _VBR_EFFORT = 3, 5
_ENCODER_DELAY = 576  # the samples that LAME puts before the audio
_HEADER_BYTES = 192  # the most that a frame's header, its side information and the two tags take
_MPEG1_RATE = 32_000  # the lowest sample rate of MPEG 1, whose frames are twice as long as those of MPEG 2


def write_mp3(file: BinaryIO, chunks: Iterable[Audio], spec: AudioFileSpec, path: PathLike) -> None:
    """Write chunks of audio, each (frames, channels), as an MP3 file. `path` is used only in messages.

    LAME is given 16-bit samples. Empty audio is written as one silent sample.
    """
    import lameenc

    if spec.channels > 2:
        raise OutputError(f"{path}: MP3 is written with one or two channels, not {spec.channels}")
    encoder, kbps = lameenc.Encoder(), int(spec.encoding.bitrate or 0)
    encoder.silence()  # This turns off its messages.
    encoder.set_channels(spec.channels)
    encoder.set_in_sample_rate(spec.rate)
    encoder.set_out_sample_rate(spec.rate)
    encoder.set_quality(_CBR_EFFORT if kbps else _VBR_EFFORT)
    if kbps:
        encoder.set_bit_rate(kbps)
    else:
        encoder.set_vbr(_VBR_MODE)
        encoder.set_vbr_quality(_VBR_QUALITY)

    file.write(id3_tag(spec.encoding.tags, spec.mark))
    start, samples = file.tell(), 0
    file.write(bytes(_frame_bytes(spec.rate, _header_kbps(spec))))
    audio_start = file.tell()
    for chunk in chunks if spec.frames else [np.zeros((1, spec.channels), np.float32)]:
        file.write(encoder.encode(bytes(to_pcm(chunk, "16"))))
        samples += len(chunk)
    file.write(encoder.flush())
    offsets = _find_frames(file, audio_start, spec.rate)
    file.seek(audio_start)
    header = _header_frame(file.read(4), offsets, samples, spec)
    file.seek(start)
    file.write(header)


def _frame_samples(rate: int) -> int:
    return 1152 if rate >= _MPEG1_RATE else 576


def _frame_bytes(rate: int, kbps: int) -> int:
    """Return the size of an MP3 frame that has no padding byte."""
    return _frame_samples(rate) * 1000 * kbps // (8 * rate)


def _header_kbps(spec: AudioFileSpec) -> int:
    """Return the bit rate of the header's frame: that of the audio, or the lowest that has enough room."""
    roomy = (kbps for kbps in MP3_BITRATES[spec.rate] if _frame_bytes(spec.rate, kbps) >= _HEADER_BYTES)
    return max(next(roomy), int(spec.encoding.bitrate or 0))


def _find_frames(file: BinaryIO, start: int, rate: int) -> Sequence[int]:
    """Return the position of each MP3 frame from `start` on, and then that of the end of the file."""
    # MPEG 2.5 numbers its bit rates as MPEG 2 does, from 1. LAME uses the higher ones only in MPEG 2.
    sizes = [0, *(_frame_bytes(rate, kbps) for kbps in MP3_BITRATES[max(rate, 16_000)])]
    offsets = array("q", [file.seek(start)])
    while header := file.read(4):
        bitrate_index, padding = header[2] >> 4, header[2] >> 1 & 1
        offsets.append(file.seek(offsets[-1] + sizes[bitrate_index] + padding))
    return offsets


def _header_frame(first: bytes, offsets: Sequence[int], samples: int, spec: AudioFileSpec) -> bytes:
    """Return the start of the silent frame that gives a file's length, its seek table and its padding.

    `first` is the header of the first frame of audio. `offsets` are those of `_find_frames`.
    """
    frames, kbps = len(offsets) - 1, int(spec.encoding.bitrate or 0)
    start = offsets[0] - _frame_bytes(spec.rate, _header_kbps(spec))
    total = offsets[-1] - start
    size_field = min(total, 2**32 - 1)
    bitrate_index = MP3_BITRATES[spec.rate].index(_header_kbps(spec)) + 1
    side_information = ((9, 17), (17, 32))[spec.rate >= _MPEG1_RATE][spec.channels - 1]
    frame = first[:2] + bytes([bitrate_index << 4 | first[2] & 0x0C, first[3]]) + bytes(side_information)

    # The flags say that the Xing tag has all four fields: frames, bytes, a seek table and a quality.
    seek_table = bytes(256 * (offsets[frames * percent // 100] - start) // total for percent in range(100))
    frame += struct.pack(">4sIII100s4x", b"Info" if kbps else b"Xing", 0b1111, frames, size_field, seek_table)

    # The LAME tag has the method, the bit rate, the samples to drop at each end, and the size. Its other
    # fields, such as the replay gain and the checksum of the audio, are left empty.
    padding = frames * _frame_samples(spec.rate) - _ENCODER_DELAY - samples
    method, to_drop = 1 if kbps else _VBR_MODE, (_ENCODER_DELAY << 12 | padding).to_bytes(3)
    frame += struct.pack(">9sB10xB3s4xI2x", b"LAME3.100", method, min(kbps, 255), to_drop, size_field)
    return frame + _crc16(frame).to_bytes(2)


def _crc16(data: bytes) -> int:
    """Return the checksum that ends a LAME tag, which is CRC-16/ARC."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return crc
