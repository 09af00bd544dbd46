"""Text files in the encodings that people save them in."""

import codecs
import re

from sampler import limits
from sampler.io.files import PathLike, read_bytes

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """Text in a Unicode form, with or without a byte-order mark, or else in Windows-1252."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    for zeros, encoding in ((data[1::2], "utf-16-le"), (data[::2], "utf-16-be")):
        if len(data) > 3 and zeros.count(0) > 0.8 * len(zeros):
            return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def read_text(path: PathLike, limit: int = limits.TEXT_BYTES) -> str:
    """A text file in any common encoding, with its line ends made `\\n`."""
    text = re.sub(r"\r+\n|\r", "\n", decode(read_bytes(path, limit)))
    return text.rstrip("\x1a\0")  # DOS's end-of-file mark, and padding
