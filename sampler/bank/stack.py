"""The public `Bank`, which is a stack of bank files, and the ways to make one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypedDict, Unpack

from sampler.bank.default import default_bank_file, general_midi_from
from sampler.bank.formats import read_bank_file
from sampler.bank.model import ArrayRecording, BankFile, Instrument
from sampler.bank.summary import COLUMNS, bank_file_name, instrument_rows
from sampler.errors import SamplerError, counted, unknown_message
from sampler.io.files import PathLike
from sampler.io.pages.notebook import html_table, shorten
from sampler.midi import Patch


class InstrumentKeys(TypedDict, total=False):
    """The keys of a YAML instrument that `Bank.from_arrays` takes as keyword arguments."""

    program: int | str | Sequence[int | str]
    variation: int
    drums: bool
    transpose: int
    tsm: str | Mapping[str, object]
    fit: str
    shift: str
    formants: float
    legato: bool
    phrasing: float
    vibrato: float | str
    dynamics: str
    vary: float
    controls: Mapping[int, float]
    chorus: bool | Mapping[str, float]
    gain_db: float
    pan: float
    tune_cents: float
    envelope: Mapping[str, float]
    choke: str
    cutoff_hz: float
    resonance_db: float


@dataclass(frozen=True, eq=False, repr=False)
class Bank:
    """The instruments that a song is played with, as a stack of bank files in which a later file wins.

    Make one with `load_bank`, `Bank.from_dict` or `Bank.from_arrays`, and write one with `save_bank`. A bank
    never changes. It can be pickled, and shared by threads and processes. Rendering many songs with one
    `Bank` reuses the sounds that were made for it. A notebook shows it as a table of its instruments.

    Attributes
    ----------
    layers : tuple of BankFile
        The bank files, from the bottom of the stack to the top. The first is the default General MIDI bank.
    instruments : tuple of Instrument
        The instruments of the files above the default bank, or the default bank's if it is alone.
    warnings : tuple of str
        What was skipped or repaired while the files were read.
    files : tuple of Path
        Every file that the bank is made of, samples included.

    Examples
    --------
    >>> import sampler
    >>> bank = sampler.load_bank("instruments/example/bank.yaml")
    >>> [instrument.name for instrument in bank.instruments]
    ['reed', 'pluck', 'kit']
    >>> bank.named("Pluck")[0].fit
    'decay'
    """

    layers: tuple[BankFile, ...]

    def __repr__(self) -> str:
        return f"<Bank {self._summary()}>"

    def _repr_html_(self) -> str:
        rows = [row for bank_file in self.layers[1:] or self.layers for row in instrument_rows(bank_file)]
        return html_table(f"Bank {self._summary()}", COLUMNS, rows)

    def _summary(self) -> str:
        names = shorten(" + ".join(map(bank_file_name, self.layers[1:] or self.layers)))
        warnings = f", {counted(len(self.warnings), 'warning')}" * bool(self.warnings)
        return f"{names}: {counted(len(self.instruments), 'instrument')}{warnings}"

    @staticmethod
    def from_arrays(
        recordings: Iterable[ArrayRecording], *, name: str = "arrays", **keys: Unpack[InstrumentKeys]
    ) -> "Bank":
        """Make a bank with one instrument from recordings in memory, stacked over the default bank.

        Parameters
        ----------
        recordings : iterable of tuple
            Each is ``(audio, rate, root)`` or ``(audio, rate, root, sample_keys)``.
            `audio` is floating point, from -1 to 1, with shape (frames,) or (frames, 2). It is copied.
            `rate` is its sample rate in Hz, from 400 to 768,000.
            `root` is its pitch: a MIDI key from 0 to 127, which may be fractional, a note name such as
            "C4" (key 60), or None to detect the pitch.
            `sample_keys` holds other keys of a YAML sample, such as ``{"velocities": "1-63"}``.
        name : str, default "arrays"
            The name of the instrument.
        **keys
            The keys of a YAML instrument, with the ranges and defaults in docs/bank-reference.md: program,
            variation, drums, transpose, tsm, fit, shift, formants, legato, phrasing, vibrato, dynamics, vary,
            controls, chorus, gain_db, pan, tune_cents, envelope, choke, cutoff_hz and resonance_db. Without
            `program`, the instrument plays every melodic channel, or every drum channel if `drums` is true.

        Returns
        -------
        Bank
            The new instrument over the default General MIDI bank.

        Raises
        ------
        SamplerError
            If a recording is empty or malformed, a key is unknown or out of range, or a root of None is
            given for audio without a clear pitch.

        Examples
        --------
        >>> import sampler
        >>> import numpy as np
        >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(22050) / 44100)
        >>> bank = sampler.Bank.from_arrays([(tone, 44100, "A4")], name="sine", program="flute")
        >>> [instrument.name for instrument in bank.instruments]
        ['sine']
        """
        from sampler.bank.yaml.arrays import read_arrays

        return stack_files([read_arrays(recordings, name, keys)])

    @staticmethod
    def from_dict(mapping: Mapping[str, object], *, folder: PathLike = ".") -> "Bank":
        """Make a bank from a mapping that has the keys of a YAML bank, stacked over the default bank.

        Parameters
        ----------
        mapping : mapping
            What a YAML bank would hold, as docs/bank-reference.md describes it. Paths may be text or path
            objects, and a key whose value is None is left out. In place of `file`, a sample may have
            `audio` and `rate`, which are as in `Bank.from_arrays`. Its pitch is then detected, unless it has
            a `root` or a `key`. If it has a `file` as well, that is the name under which it will be saved.
        folder : str or path, default "."
            The folder that relative paths start from.

        Returns
        -------
        Bank
            The mapping's instruments over the default General MIDI bank.

        Raises
        ------
        SamplerError
            If a key is unknown, a value is invalid, a file cannot be read, or an array is malformed.

        Examples
        --------
        >>> import sampler
        >>> import numpy as np
        >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(22050) / 44100)
        >>> sine = {"samples": [{"audio": tone, "rate": 44100, "root": "A4"}]}
        >>> kit = {"drums": True, "samples": [{"file": "synthetic-kick.flac", "key": 36}]}
        >>> mapping = {"instruments": {"sine": sine, "kit": kit}}
        >>> bank = sampler.Bank.from_dict(mapping, folder="instruments/example")
        >>> [instrument.name for instrument in bank.instruments]
        ['sine', 'kit']
        """
        from sampler.bank.yaml.arrays import read_mapping

        return stack_files([read_mapping(mapping, folder)])

    @property
    def instruments(self) -> tuple[Instrument, ...]:
        """The instruments of the files above the default bank, or the default bank's if it is alone."""
        bank_files = self.layers[1:] or self.layers
        return tuple(instrument for bank_file in bank_files for instrument in bank_file.instruments)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages about what was skipped or repaired while the bank's files were read."""
        return tuple(warning for bank_file in self.layers for warning in bank_file.warnings)

    @property
    def files(self) -> tuple[Path, ...]:
        """The absolute path of every file that the bank is made of, samples included, without repeats."""
        return tuple(dict.fromkeys(path for bank_file in self.layers for path in bank_file.files))

    def find(self, patch: Patch) -> tuple[Instrument, Patch]:
        """Find the instrument that plays a MIDI patch, searching from the top of the stack.

        Parameters
        ----------
        patch : Patch
            The program (0 to 127), the bank-select variation, and whether it is a drum kit.

        Returns
        -------
        instrument : Instrument
            The instrument. The default bank has one for every program.
        found : Patch
            The patch that was found. It differs from `patch` if a file fell back to its base program or to
            its standard drum kit.

        Examples
        --------
        >>> import sampler
        >>> from sampler.midi import Patch
        >>> instrument, found = sampler.load_bank().find(Patch(program=73, variation=5))
        >>> instrument.name, found.variation
        ('pipes', 0)
        """
        return next(found for bank_file in reversed(self.layers) if (found := bank_file.find(patch)))

    def named(self, name: str) -> tuple[Instrument, ...]:
        """Return the instruments with a given name, from the topmost bank file that has any.

        Parameters
        ----------
        name : str
            The name of an instrument or of a SoundFont preset, in any letter case.

        Returns
        -------
        tuple of Instrument
            One or more instruments. A YAML instrument that takes several presets from a font gives one for
            each preset.

        Raises
        ------
        SamplerError
            If no instrument has the name. The message suggests the nearest spelling.

        Examples
        --------
        >>> import sampler
        >>> len(sampler.load_bank().named("strings"))
        8
        """
        wanted = name.strip().casefold()
        for bank_file in reversed(self.layers):
            if found := tuple(
                i for i in bank_file.instruments if wanted in (i.name.casefold(), i.preset.casefold())
            ):
                return found
        instruments = (instrument for bank_file in self.layers for instrument in bank_file.instruments)
        known_names = (known for i in instruments for known in (i.name, i.preset) if known)
        raise SamplerError(unknown_message("instrument", name, known_names))


BankLike = PathLike | Bank | Sequence[PathLike | Bank] | None
"""What a `bank` argument takes: a path, a font's name, a `Bank`, a list of those, or None for the default."""


def load_bank(*paths: PathLike | Bank, font: PathLike | None = None) -> Bank:
    """Read bank files, and stack them over the default General MIDI bank.

    Samples are decoded only when a song plays them.

    Parameters
    ----------
    *paths : str, path or Bank
        Each is the path of a .yaml, .yml, .sf2, .sf3, .dls or .sfz file, the name of an installed font, or
        a bank that is already loaded. Where two of them play the same program, the later one wins. With
        none, the result is the default bank alone.
    font : str or path, optional
        A font that plays General MIDI in place of the built-in one, with the same TSM method for each family.
        This is what ``sampler bank default`` does for the commands.

    Returns
    -------
    Bank
        The stack. Its `warnings` say what was skipped or repaired.

    Raises
    ------
    SamplerError
        If a file is missing, cannot be read, is invalid or passes a size limit, or if a name matches no
        installed font or several.

    Examples
    --------
    >>> import sampler
    >>> bank = sampler.load_bank("instruments/example/bank.yaml")
    >>> [bank_file.path.name for bank_file in bank.layers]
    ['gm.yaml', 'bank.yaml']
    >>> bank.warnings
    ()
    """
    general_midi = None if font is None else general_midi_from(font)
    return stack_files([p if isinstance(p, Bank) else read_bank_file(p) for p in paths], general_midi)


def stack_files(parts: Iterable[BankFile | Bank], general_midi: BankFile | None = None) -> Bank:
    """Stack bank files, each over the files that it includes, and loaded banks into one `Bank`.

    The bottom of the stack is `general_midi`, or else the first that a part brings, or else the default bank.
    """
    stacked = list[BankFile]()
    for part in parts:
        general_midi = general_midi or (part.layers[0] if isinstance(part, Bank) else part.general_midi)
        stacked += part.layers[1:] if isinstance(part, Bank) else [*part.included, part]
    layers = [general_midi or default_bank_file()]
    for layer in stacked:
        if layer.source and not layer.instruments:
            # A file that only names other files is no layer, but the bank is still made of it.
            layers[-1] = replace(layers[-1], files=(*layers[-1].files, *layer.files))
        else:
            layers.append(layer)
    return Bank(tuple(layers))


def as_bank(bank: BankLike) -> Bank:
    """Return the `Bank` that a `bank` argument stands for, loading its files if it is not one already."""
    if isinstance(bank, Bank):
        return bank
    if bank is None:
        return load_bank()
    return (
        load_bank(*bank)
        if isinstance(bank, Sequence) and not isinstance(bank, str | bytes)
        else load_bank(bank)
    )
