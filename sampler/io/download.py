"""Downloading a file whose checksum is known, so that a failure leaves nothing behind."""

from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from sampler.errors import SamplerError

_TIMEOUT_S = 30  # without any data; a judgement
_CHUNK_BYTES = 2**16


class _Progress:
    """An adapter from the progress bar that pooch expects to a function that gets the share that is done."""

    def __init__(self, report: Callable[[float], None]) -> None:
        self._report, self._done, self.total = report, 0, 0

    def update(self, size: int) -> None:
        self._done += size
        self._report(min(self._done / self.total, 1) if self.total else 0)

    def reset(self) -> None:
        self._done = 0

    def close(self) -> None:
        self._report(1)


def has_checksum(path: Path, sha256: str) -> bool:
    """Return whether a file exists and has this SHA-256 checksum."""
    import pooch

    return path.is_file() and bool(pooch.file_hash(str(path)) == sha256.lower())


def download(url: str, sha256: str, path: Path, progress: Callable[[float], None]) -> None:
    """Download an HTTP or HTTPS address into `path`, or raise `SamplerError` with the reason."""
    import pooch
    import requests

    if urlsplit(url).scheme.lower() not in ("http", "https"):
        raise SamplerError("only http and https addresses can be downloaded")
    try:
        pooch.HTTPDownloader(_Progress(progress), _CHUNK_BYTES, timeout=_TIMEOUT_S)(url, str(path), None)
    except requests.HTTPError as error:
        raise SamplerError(f"the server answered {str(error).partition(' for url')[0]}") from None
    except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError):
        raise SamplerError("the server cannot be reached, or the connection was lost") from None
    except requests.RequestException as error:
        raise SamplerError(f"the download failed ({type(error).__name__})") from None
    if not has_checksum(path, sha256):
        raise SamplerError(
            f"what arrived has the SHA-256 checksum {pooch.file_hash(str(path))}, not {sha256}"
        )
