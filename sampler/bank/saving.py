"""Saving a bank as a YAML file, with its recordings in memory as audio files beside it."""

import re
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from sampler.bank.model import BankFile, Sample, YamlSource
from sampler.bank.stack import Bank, BankLike, as_bank, stack_files
from sampler.bank.yaml.reader import read_yaml_text
from sampler.bank.yaml.schema import FORMAT
from sampler.bank.yaml.writer import moved_text, relative_path, to_block_yaml
from sampler.dsp.arrays import peak
from sampler.errors import SamplerError, check_flag, log
from sampler.io.audio import write_audio
from sampler.io.files import YAML_SUFFIXES, PathLike, check_path
from sampler.io.formats import choose_encoding
from sampler.io.writing import check_output, safe_name, write_text, writing

# Under this peak, 24-bit FLAC would keep fewer than 16 bits of a recording.
_MIN_FLAC_PEAK = 2**-8


def save_bank(bank: BankLike, path: PathLike, *, force: bool = False) -> Path:
    """Write a bank as a YAML file that `load_bank` reads back, and that renders as the bank does.

    A YAML bank keeps its comments and layout, and its relative paths are rewritten for the new folder. A
    font, an SFZ file or a stack of several files is saved as a list of those files, under `include`. Files
    that are on disk already are named, not copied.

    Recordings in memory are written beside the bank as 24-bit FLAC files. One that FLAC cannot hold, such as
    one that exceeds full scale, becomes a floating-point WAV file. They never replace other files: a name
    that is taken gets a number.

    Parameters
    ----------
    bank : Bank, path or list of them
        The bank to save.
    path : str or path
        The file to write, which ends in .yaml or .yml. Its folder must exist.
    force : bool, default False
        Whether to replace the file if it exists. The old one is then kept as NAME.bak, unless it is the same.

    Returns
    -------
    Path
        The YAML file.

    Raises
    ------
    SamplerError
        If the file exists and `force` is false, if the bank needs that file, or if one of the bank's files
        is gone.
    OutputError
        If a file cannot be written. After any error, the folder is as it was.

    Examples
    --------
    >>> import sampler
    >>> import numpy as np
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(22050) / 44100)
    >>> bank = sampler.Bank.from_arrays([(tone, 44100, "A4")], name="sine")
    >>> print(sampler.save_bank(bank, "sine.yaml").read_text(), end="")
    instruments:
      sine:
        samples:
          - {file: recording-1.flac, root: A4}
    """
    check_path(path)
    bank, target = as_bank(bank), Path(path)
    if target.suffix.lower() not in YAML_SUFFIXES:
        raise SamplerError(f"{path}: a bank's name ends in .yaml")
    top = bank.layers[-1]
    whole = top.source if _is_whole_stack(bank) else None
    own_file = top.files[0] if whole and whole.on_disk else None
    check_output(path, [file for file in bank.files if file != own_file], force=check_flag("force", force))
    with writing(path), ExitStack() as undo:
        saver = _Saver(target, undo)
        text = saver.layer_text(whole) if whole else saver.stack_text(bank)
        # Reading the text back finds a file that has gone since the bank was loaded, or a folder that grew.
        saved = stack_files([read_yaml_text(text, target.parent, str(target))])
        if saver.has_added_files and _count_samples(saved) != _count_samples(bank):
            raise SamplerError(f"{path}: a folder or glob of the bank covers the new files; save elsewhere")
        write_text(target, text)
        undo.pop_all()
    return target


def _is_whole_stack(bank: Bank) -> bool:
    """Return whether reading the bank's top file alone gives all of its layers."""
    bottom, top = bank.layers[0], bank.layers[-1]
    own = [layer for layer in top.included if layer.instruments]
    same_font = bottom.path == top.general_midi.path if top.general_midi else bottom.source is not None
    return same_font and len(bank.layers[1:-1]) == len(own)


def _count_samples(bank: Bank) -> int:
    return sum(len({zone.sample for zone in i.zones}) for i in bank.instruments if not i.from_font)


class _Saver:
    """The writer of the files that go with one saved bank. `undo` collects the steps that remove them."""

    def __init__(self, target: Path, undo: ExitStack) -> None:
        self._target, self._folder, self._undo = target, target.parent, undo
        self.has_added_files = False

    def layer_text(self, source: YamlSource) -> str:
        """Write a YAML bank's recordings in memory to files, and return its text for the new folder."""
        arrays = {r.target: r.name for r in source.references if isinstance(r.target, Sample)}
        files = {sample: self._save_array(sample, name) for sample, name in arrays.items()}
        return moved_text(source, self._folder, files)

    def stack_text(self, bank: Bank) -> str:
        """Return the text of a bank that includes each layer of `bank`, after saving those not on disk."""
        bottom, *layers = bank.layers
        keys = {
            "format": FORMAT,
            "font": None if bottom.source else relative_path(bottom.files[0], self._folder),
            "include": [relative_path(self._layer_file(layer), self._folder) for layer in layers],
        }
        return to_block_yaml({key: value for key, value in keys.items() if value})

    def _layer_file(self, layer: BankFile) -> Path:
        if layer.source and not layer.source.on_disk:
            name = safe_name(f"{self._target.stem}-{layer.instruments[0].name}")
            return self._add_file(self._folder, name, ".yaml", self.layer_text(layer.source).encode())
        if not layer.files:
            raise SamplerError(f"{self._target}: a part of the bank has no file, and cannot be saved")
        return layer.files[0]

    def _save_array(self, sample: Sample, name: str) -> Path:
        """Write a recording to a file that is named after `name`, which may have folders, and return it."""
        planar = sample.read(log.warning)
        suffix, bits = ".wav", "float"
        with suppress(SamplerError):  # FLAC cannot hold every sample rate.
            choose_encoding("any.flac", sample.rate)
            if _MIN_FLAC_PEAK <= peak(planar) <= 1:
                suffix, bits = ".flac", "24"
        with TemporaryDirectory() as scratch:
            write_audio(encoded := Path(scratch, f"audio{suffix}"), planar.T, sample.rate, bits)
            data = encoded.read_bytes()
        *parents, stem = re.split(r"[/\\]", re.sub(r"(?i)\.(flac|wav)$", "", name))
        folder = self._folder
        for parent in (parent for parent in parents if parent.strip(". ")):
            if not (folder := folder / safe_name(parent)).is_dir():
                folder.mkdir()
                self._undo.callback(folder.rmdir)
        return self._add_file(folder, safe_name(stem), suffix, data)

    def _add_file(self, folder: Path, stem: str, suffix: str, data: bytes) -> Path:
        """Write `data` under the first free name of STEM, STEM-2 and so on, and return the file's path.

        A file that already holds the same data is used instead, so saving twice adds no files.
        """
        # Names that differ only in case would clash when the folder is copied to Windows or a Mac.
        taken = {path.name.casefold(): path for path in folder.iterdir()}
        for number in count(1):
            path = folder / f"{stem}{f'-{number}' * (number > 1)}{suffix}"
            if (other := taken.get(path.name.casefold())) is None:
                break
            if other.is_file() and other.stat().st_size == len(data) and other.read_bytes() == data:
                return other
        with path.open("xb") as file:
            self._undo.callback(path.unlink)
            file.write(data)
        self.has_added_files = True
        return path
