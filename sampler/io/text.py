"""Reading text files in the encodings that people save them in."""

import codecs
import re

from sampler import limits
from sampler.io.files import PathLike, read_bytes

# UTF-32's little-endian byte-order mark begins with UTF-16's, so UTF-32 must be tested first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Text without a byte-order mark is UTF-16 if more than this share of its high bytes are zero, as they are in
# ASCII characters. The value is a judgement.
_UTF16_ZERO_SHARE = 0.8


def decode(data: bytes) -> str:
    """Decode bytes as text in UTF-8, UTF-16 or UTF-32, or else as Windows-1252.

    Only UTF-32 needs a byte-order mark to be recognised.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    for high_bytes, encoding in ((data[1::2], "utf-16-le"), (data[::2], "utf-16-be")):
        if len(data) > 3 and high_bytes.count(0) > _UTF16_ZERO_SHARE * len(high_bytes):
            return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def read_text(path: PathLike, limit: int = limits.TEXT_BYTES) -> str:
    """Read a text file of at most `limit` bytes in any common encoding, and normalise its line ends to LF."""
    text = re.sub(r"\r+\n|\r", "\n", decode(read_bytes(path, limit)))
    return text.rstrip("\x1a\0")  # Remove DOS's end-of-file character and any zero padding.
