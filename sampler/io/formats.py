"""The output formats, and the sample rates, bit depths and bit rates that each audio format can hold.

`sampler render --help` imports this module, so importing it must not import numpy.
"""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from sampler.errors import SamplerError, check_range, match_choice, unknown_message
from sampler.io.files import PathLike, check_path
from sampler.io.tags import check_tags

STANDARD_OUTPUT = "-"
FORMATS = {".wav": "WAV", ".flac": "FLAC", ".ogg": "OGG", ".mp3": "MP3", ".opus": "OPUS", ".m4a": "M4A"}
PICTURE_FORMATS = ("png", "svg", "pdf")
BITS = {"16": "PCM_16", "24": "PCM_24", "float": "FLOAT"}
OPUS_RATES = (8000, 12_000, 16_000, 24_000, 48_000)  # Other audio is resampled to the last.
# The sample rates of MP3, each with its bit rates in kbit/s. MPEG 1, 2 and 2.5 have three sample rates each.
MP3_BITRATES = {
    **dict.fromkeys(
        (32_000, 44_100, 48_000), (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
    ),
    **dict.fromkeys((16_000, 22_050, 24_000), (*range(8, 64, 8), *range(64, 161, 16))),
    **dict.fromkeys((8000, 11_025, 12_000), tuple(range(8, 65, 8))),
}
# For each channel of a surround Ogg file, its index in a WAV file. Vorbis I (4.3.9) sets the order, and Opus
# follows it.
OGG_CHANNEL_ORDERS = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 4, 5, 3],
    7: [0, 2, 1, 5, 6, 4, 3],
    8: [0, 2, 1, 6, 7, 4, 5, 3],
}
_AAC_RATES = (*MP3_BITRATES, 64_000, 88_200, 96_000)
_BITRATE_LIMITS = (6, 512)  # in kbit/s; those of stereo Opus, which has the widest range


class Encoding(NamedTuple):
    """The way in which an audio file is to be written."""

    format: str  # a value of `FORMATS`
    bits: str  # a key of `BITS`
    bitrate: float | None  # in kbit/s; None leaves it to the encoder
    tags: Mapping[str, str]


def choose_encoding(
    path: PathLike, rate: int, bits: int | str = 16, bitrate: float | None = None, tags: object = None
) -> Encoding:
    """Return the encoding for an output path, whose extension names the format.

    `SamplerError` is raised if the extension is unknown, or if the format cannot hold what is asked for.
    Call this function early, so that bad options fail before the work is done.
    """
    check_path(path)
    suffix = ".wav" if path == STANDARD_OUTPUT else Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise SamplerError(f"{path}: {unknown_message('audio extension', suffix, FORMATS)}")
    name, bits = FORMATS[suffix], match_choice("bit depth", bits, BITS)
    if name == "FLAC" and bits == "float":
        raise SamplerError(f"{path}: FLAC holds 16 or 24 bits, not float")
    if name == "FLAC" and (rate > 655_350 or (rate > 65_535 and rate % 10)):
        raise SamplerError(f"{path}: FLAC cannot hold {rate} Hz; over 65535, use a multiple of 10")
    if (name == "MP3" and rate not in MP3_BITRATES) or (name == "M4A" and rate not in _AAC_RATES):
        raise SamplerError(f"{path}: {name} cannot hold {rate} Hz; use 44100 or 48000")
    if name == "OGG" and rate > 192_000:
        raise SamplerError(f"{path}: Ogg cannot hold {rate} Hz; use 192000 or less")
    if name == "M4A" and not find_spec("av"):
        raise SamplerError(f"{path}: AAC needs PyAV; install this package with its [aac] extra")
    if bitrate is not None:
        if name in ("WAV", "FLAC"):
            raise SamplerError(
                f"{path}: {name} is lossless, so it takes no bit rate; use MP3, Ogg, Opus or M4A"
            )
        check_range(f"{path}: the bit rate in kbit/s", bitrate, *_BITRATE_LIMITS)
        if name == "MP3" and bitrate not in MP3_BITRATES[rate]:
            allowed = ", ".join(map(str, MP3_BITRATES[rate]))
            raise SamplerError(f"{path}: MP3 at {rate} Hz cannot have {bitrate:g} kbit/s; use {allowed}")
    return Encoding(name, bits, bitrate and float(bitrate), check_tags(tags))


def picture_format(path: PathLike) -> str:
    """Return the format of a picture, "png", "svg" or "pdf", from the extension of its path."""
    check_path(path)
    if (kind := Path(path).suffix[1:].lower()) not in PICTURE_FORMATS:
        raise SamplerError(f"{path}: {unknown_message('picture format', kind, PICTURE_FORMATS)}")
    return kind


def clips_at_full_scale(path: PathLike, bits: int | str) -> bool:
    """Return whether writing a file at `bits` clips louder samples. An MP3 is always encoded from 16 bits."""
    return bits != "float" or Path(path).suffix.lower() == ".mp3"
