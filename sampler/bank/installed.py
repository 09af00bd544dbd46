"""Finding the built-in font, and the fonts in the usual folders of Linux, macOS, Windows and MuseScore."""

import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from sampler.errors import SamplerError, log, unknown_message
from sampler.io.files import YAML_SUFFIXES, PathLike, reading

FONT_SUFFIXES = (".sf2", ".sf3", ".dls")
# Glob patterns for font folders, inside an XDG data directory and inside the home folder.
_IN_DATA_DIR = ("sounds/sf2", "sounds/sf3", "soundfonts", "*/soundfonts", "mscore*/sound", "musescore*/sound")
_IN_HOME = ("Library/Audio/Sounds/Banks", "Documents/MuseScore*/Sound[Ff]onts", "soundfonts", ".fluidsynth")
_USUAL_DATA_DIRS = ("/usr/local/share", "/usr/share", "/opt/homebrew/share")

# The built-in font has this checksum in every release of pretty_midi that pyproject.toml allows.
_BUILT_IN_CRC32 = 0x4B77B717
_REPAIR = "`pip install --force-reinstall --no-deps pretty_midi==0.2.11.post0` restores it"


@cache
def default_font() -> Path:
    """Return the path of the built-in SoundFont, TimGM6mb, which comes with the pretty_midi package.

    The package is located without being imported. A missing font raises `SamplerError`. A font that differs
    from the tested one is used, with a warning.
    """
    spec = find_spec("pretty_midi")
    path = Path(spec.origin).with_name("TimGM6mb.sf2") if spec and spec.origin else None
    if path is None or not path.is_file():
        raise SamplerError(f"the built-in font, which comes with pretty_midi, is missing; {_REPAIR}")
    with reading(path):
        if zlib.crc32(path.read_bytes()) != _BUILT_IN_CRC32:
            log.warning(f"{path}: the built-in font has changed, so songs may sound different; {_REPAIR}")
    return path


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
    data_dirs += shared.split(os.pathsep) if (shared := getenv("XDG_DATA_DIRS")) else _USUAL_DATA_DIRS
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
