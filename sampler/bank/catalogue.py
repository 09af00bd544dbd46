"""The fonts that can be downloaded by name, and the function that downloads a font."""

import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from sampler.bank.installed import FONT_SUFFIXES, download_folder
from sampler.errors import SamplerError, match_choice
from sampler.io.download import download, has_checksum
from sampler.io.writing import make_folder, read_head_and_tail, replacing, safe_name


class RemoteFile(NamedTuple):
    """A file to download."""

    url: str
    sha256: str

    @property
    def path(self) -> Path:
        """The place where it is kept: the user's font folder, under the last part of its address."""
        name = PurePosixPath(unquote(urlsplit(self.url).path))
        stem = ".".join(map(safe_name, name.stem.split(".")))
        return download_folder() / f"{stem}.{safe_name(name.suffix)}"


class KnownFont(NamedTuple):
    """A font that can be downloaded by name."""

    title: str
    megabytes: int
    licence: str
    font: RemoteFile
    licence_text: RemoteFile


_MUSESCORE = "https://ftp.osuosl.org/pub/musescore/soundfont/MuseScore_General/MuseScore_General"
KNOWN_FONTS = {
    "musescore": KnownFont(
        "MuseScore General 0.2",
        40,
        "MIT",
        RemoteFile(f"{_MUSESCORE}.sf3", "5b85b6c2c61d10b2b91cddd41efcce7b25cd31c8271d511c73afafbef20b6fa3"),
        RemoteFile(
            f"{_MUSESCORE}_License.md", "5ad8d737e13c7f01f5b9674872a82a92b4ba253603e8ed14b9db12293550b4b9"
        ),
    )
}


def get_font(
    name: str, sha256: str | None = None, *, progress: Callable[[float], None] | None = None
) -> Path:
    """Download a font into the user's data folder, where it is then found by name.

    A font that is already there is not downloaded again. A download that fails or is interrupted leaves
    nothing behind. No other function of this package uses the internet.

    Parameters
    ----------
    name : str
        "musescore", for MuseScore General 0.2 and its MIT licence, or the http or https address of a font.
    sha256 : str, optional
        The SHA-256 checksum of the file, as 64 hexadecimal digits. An address needs it.
    progress : callable, optional
        A function that is called with the fraction of the font that has arrived, from 0 to 1.

    Returns
    -------
    pathlib.Path
        The font's file.

    Raises
    ------
    SamplerError
        If the name is unknown, the download fails, or the file has another checksum. The message says how to
        fetch the file by hand.
    OutputError
        If the file cannot be written.

    Examples
    --------
    >>> import sampler
    >>> sampler.get_font("musescor")
    Traceback (most recent call last):
    sampler.errors.SamplerError: unknown font "musescor"; did you mean "musescore"?
    """
    files = _files_to_get(str(name), sha256)
    new_folders = [folder for folder in files[0].path.parents if not folder.exists()]
    try:
        make_folder(download_folder())
        # The files appear together, once all of them have arrived.
        with ExitStack() as stack:
            for file in (file for file in files if not has_checksum(file.path, file.sha256)):
                report = progress if progress and file is files[0] else lambda _: None
                temporary = stack.enter_context(replacing(file.path, ours=False))
                try:
                    download(file.url, file.sha256, temporary, report)
                    if file is files[0] and not read_head_and_tail(temporary).startswith(b"RIFF"):
                        raise SamplerError("what arrived is not a font")
                except SamplerError as error:
                    advice = f"to fetch it by hand, open that address in a browser and save it as {file.path}"
                    raise SamplerError(f"{file.url}: {error}; {advice}") from None
    finally:
        with suppress(OSError):  # Only empty folders can be removed.
            for folder in new_folders:
                folder.rmdir()
    return files[0].path


def _files_to_get(name: str, sha256: str | None) -> list[RemoteFile]:
    """Return the font that a name or an address stands for, followed by its licence if that is known."""
    if "://" not in name:
        known = KNOWN_FONTS[match_choice("font", name, KNOWN_FONTS)]
        if sha256 is not None:
            raise SamplerError(f"{name}: its checksum is known; --sha256 is for an address")
        return [known.font, known.licence_text]
    if not re.fullmatch(r"[0-9a-fA-F]{64}", str(sha256)):
        raise SamplerError(f"{name}: give the file's checksum with --sha256, as 64 hexadecimal digits")
    file = RemoteFile(name, str(sha256))
    with suppress(ValueError):  # A malformed address has no path.
        if file.path.suffix.lower() in FONT_SUFFIXES:
            return [file]
    raise SamplerError(f"{name}: the address must be that of a font, and end in {', '.join(FONT_SUFFIXES)}")
