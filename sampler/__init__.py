"""An offline sample-based synthesizer, which renders MIDI songs with recorded instruments.

Each note is made by resampling a recording to the note's pitch. Time-scale modification (TSM) then restores
the recording's timing and fits it to the note's length, so a few recordings can cover a whole instrument.

>>> import sampler
>>> song = sampler.Song.from_notes([(0, 0.5, 60, 100), (0.5, 1, 64, 80)], program="cello")
>>> sampler.render(song, exact_length=True).shape
(44100, 2)

Songs and banks
    `load_song` reads a MIDI file into a `Song`. `load_bank` reads instruments from SoundFont, DLS, SFZ or
    YAML files into a `Bank`. Without a bank, songs play on the default General MIDI bank. `get_font`
    downloads a better font. `save_song` writes a MIDI file.
Making a bank
    `make_bank` makes a bank from recordings, and `check_bank` lists a bank's problems. `save_bank` writes a
    YAML bank, and `export_bank` an SFZ, SF2 or SF3 file for other samplers.
Rendering
    `render` returns a song's audio, and `render_parts` adds its stems and note labels. `render_file` writes
    an audio file, and `render_batch` renders many songs. `plot` draws a render, and `compare` scores the TSM
    methods on a bank.
Changing a recording
    `stretch` changes its length, by a factor or along a `TimeMap`, and `shift` changes its pitch. `separate`
    splits it into harmonic and percussive parts, and `chorus` adds detuned copies.
Measuring pitch
    `detect_pitch` tracks the pitch over time, and `root_key` finds the key of a recorded note.

Audio is float32, with shape (frames,) or (frames, channels). Bad input raises `SamplerError`, and an output
that cannot be written raises `OutputError`. Whatever is skipped or repaired goes to the "sampler" logger.

Only the names in `__all__` are public. To read the code, follow a render: `song` and `bank` read the files,
and `engine` plans the notes, makes their sounds with `tsm`, and mixes them. docs/architecture.md has the map.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sampler.errors import OutputError, SamplerError
from sampler.version import __version__ as __version__

__all__ = [
    "Bank",
    "OutputError",
    "SamplerError",
    "Song",
    "TimeMap",
    "check_bank",
    "chorus",
    "compare",
    "detect_pitch",
    "export_bank",
    "get_font",
    "load_bank",
    "load_song",
    "make_bank",
    "plot",
    "render",
    "render_batch",
    "render_file",
    "render_parts",
    "root_key",
    "save_bank",
    "save_song",
    "separate",
    "shift",
    "stretch",
]

# Each module is imported on first use, because importing numpy and numba would make `sampler --help` slow.
_MODULES = {
    "authoring.check": ("check_bank",),
    "authoring.export": ("export_bank",),
    "authoring.new.folder": ("make_bank",),
    "bank": ("Bank", "load_bank"),
    "bank.catalogue": ("get_font",),
    "bank.saving": ("save_bank",),
    "batch.run": ("render_batch",),
    "comparison": ("compare",),
    "engine.render": ("plot", "render", "render_file", "render_parts"),
    "pitch": ("detect_pitch", "root_key"),
    "song": ("Song", "load_song"),
    "song.saving": ("save_song",),
    "tsm.timemap": ("TimeMap",),
    "tsm.tools": ("chorus", "separate", "shift", "stretch"),
}

if TYPE_CHECKING:
    from sampler.authoring.check import check_bank
    from sampler.authoring.export import export_bank
    from sampler.authoring.new.folder import make_bank
    from sampler.bank import Bank, load_bank
    from sampler.bank.catalogue import get_font
    from sampler.bank.saving import save_bank
    from sampler.batch.run import render_batch
    from sampler.comparison import compare
    from sampler.engine.render import plot, render, render_file, render_parts
    from sampler.pitch import detect_pitch, root_key
    from sampler.song import Song, load_song
    from sampler.song.saving import save_song
    from sampler.tsm.timemap import TimeMap
    from sampler.tsm.tools import chorus, separate, shift, stretch
else:  # A type checker that saw `__getattr__` would accept any name.

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"sampler.{module}"), name)
        raise AttributeError(f"module 'sampler' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
