"""Finding the SoundFonts and DLS banks in the usual folders of Linux, macOS, Windows and MuseScore."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sampler.errors import SamplerError, unknown_message
from sampler.io.files import YAML_SUFFIXES, PathLike

FONT_SUFFIXES = (".sf2", ".sf3", ".dls")
# Glob patterns for font folders, inside an XDG data directory and inside the home folder.
_IN_DATA_DIR = ("sounds/sf2", "sounds/sf3", "soundfonts", "*/soundfonts", "mscore*/sound", "musescore*/sound")
_IN_HOME = ("Library/Audio/Sounds/Banks", "Documents/MuseScore*/Sound[Ff]onts", "soundfonts", ".fluidsynth")


def download_folder() -> Path:
    """Return the folder, among the user's data, in which `sampler bank get` keeps fonts."""
    from platformdirs import user_data_path

    return user_data_path("sampler", appauthor=False) / "soundfonts"


def _font_folders() -> Iterator[Path]:
    """Yield the folders that may hold fonts, with the user's own folders first."""
    getenv = os.environ.get
    yield from (Path(folder) for folder in getenv("SAMPLER_FONTS", "").split(os.pathsep) if folder)
    yield download_folder()
    home = os.path.expanduser("~")  # noqa: PTH111  Path.home raises where there is none
    data_dirs = [getenv("XDG_DATA_HOME") or f"{home}/.local/share"]
    data_dirs += (getenv("XDG_DATA_DIRS") or "/usr/local/share:/usr/share:/opt/homebrew/share").split(":")
    places = [
        *((home, pattern) for pattern in _IN_HOME),
        *((data_dir, pattern) for data_dir in data_dirs for pattern in _IN_DATA_DIR),
        ("/Library", "Audio/Sounds/Banks"),
        ("/Applications", "MuseScore*.app/Contents/Resources/sound"),
        (getenv("PROGRAMFILES"), "MuseScore*/sound"),
        ("/System/Library", "Components/CoreAudio.component/Contents/Resources"),  # gs_instruments.dls
        (getenv("SYSTEMROOT"), "System32/drivers"),  # gm.dls
        (getenv("PROGRAMDATA"), "soundfonts"),
        (getenv("SYSTEMDRIVE") and f"{getenv('SYSTEMDRIVE')}/", "soundfonts"),
    ]
    for root, pattern in places:
        with suppress(OSError):
            yield from sorted(Path(root).glob(pattern)) if root else ()


def installed_fonts() -> dict[str, Path]:
    """Return the path of each installed font, by name.

    A font's name is its file name without the extension. If an earlier font has that name and another
    extension, the later font keeps its extension.
    """
    fonts: dict[str, Path] = {}
    for folder in _font_folders():
        with suppress(OSError):
            for path in sorted(folder.iterdir()):
                if path.suffix.lower() in FONT_SUFFIXES and path.is_file():
                    stem_is_taken = path.stem in fonts and fonts[path.stem].suffix != path.suffix
                    fonts.setdefault(path.name if stem_is_taken else path.stem, path)
    return fonts


def file_or_font(source: PathLike, path: Path | None = None) -> Path:
    """Return the path that `source` stands for, or that of the installed font that it names.

    It is taken for a font's name if it has no folder, is not an existing file, and is no YAML or SFZ name.
    `path` is where the file would be, if that is not relative to the current folder.
    """
    path = path or Path(source)
    is_name = os.fspath(source) == Path(source).name and path.suffix.lower() not in (*YAML_SUFFIXES, ".sfz")
    return _find_font(os.fspath(source)) if is_name and not os.path.lexists(path) else path


def _find_font(name: str) -> Path:
    """Return the installed font with this name in any letter case, or the only one whose name begins so.

    Several names for one file count as one font, and a downloaded font wins over the others.
    """
    fonts, wanted = installed_fonts(), name.casefold()
    found = [path for path in fonts.values() if wanted in (path.stem.casefold(), path.name.casefold())]
    found = found[:1] or [path for stem, path in fonts.items() if stem.casefold().startswith(wanted)]
    found = list({path.resolve(): path for path in reversed(found)}.values())[::-1]
    found = [path for path in found if path.parent == download_folder()] or found
    if len(found) > 1:
        raise SamplerError(f"{name}: could be any of {', '.join(n for n in fonts if fonts[n] in found)}")
    if not found:
        hint = unknown_message("font", name, fonts).partition("; ")[2]
        hint = hint if hint.startswith("did") else "`sampler bank list` shows the fonts, and `bank get` more"
        raise SamplerError(f"{name}: no such file or font; {hint}")
    return found[0]
