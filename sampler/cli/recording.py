"""Reading the input and writing the outputs of the commands that turn one recording into another."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sampler.cli.console import format_duration, print_message
from sampler.dsp.buffer import AudioBuffer
from sampler.errors import OutputError, SamplerError, log
from sampler.io.audio import open_audio, write_blocks
from sampler.io.files import PathLike
from sampler.io.formats import STANDARD_OUTPUT, choose_encoding, clips_at_full_scale
from sampler.io.spill import read_buffer
from sampler.io.writing import check_output

# The output's default bit depth for each of soundfile's subtypes. Any other subtype gives 16 bits.
_BITS_BY_SUBTYPE = {
    **dict.fromkeys(("PCM_24", "PCM_32", "ALAC_20", "ALAC_24", "ALAC_32", "DWVW_24"), "24"),
    **dict.fromkeys(("FLOAT", "DOUBLE"), "float"),
}
_MAX_PEAK = 1.0001  # A peak up to this is taken for a rounding error, and is left to clip; a judgement.


class Conversion:
    """One command's input recording, as `buffer` and `rate`, and the means to write its results.

    The outputs are checked before the recording is read, so that a bad path fails early. No output may
    overwrite `source` or any of the other `inputs`.
    """

    def __init__(self, source: Path, outputs: Iterable[PathLike], bits: str | None, *inputs: Path) -> None:
        self._source, self._bits = source, bits
        with open_audio(source) as file:
            self._input_bits = _BITS_BY_SUBTYPE.get(file.subtype, "16")
            for output in outputs:
                choose_encoding(output, file.samplerate, self._bits_for(output))
                if output != STANDARD_OUTPUT:
                    check_output(output, [source, *inputs])
        self.buffer, self.rate = read_buffer(source)

    def _bits_for(self, output: PathLike) -> str:
        """Return the bit depth for an output: the one that was asked for, or else the input's.

        A floating-point input gives 24 bits in a format that cannot hold floats.
        """
        holds_floats = output == STANDARD_OUTPUT or Path(output).suffix.lower() == ".wav"
        return self._bits or ("24" if self._input_bits == "float" and not holds_floats else self._input_bits)

    @contextmanager
    def naming_input_in_errors(self) -> Iterator[None]:
        """Return a context that puts the input's path before the message of any error about bad input."""
        try:
            yield
        except OutputError:
            raise
        except SamplerError as error:
            raise SamplerError(f"{self._source}: {error}") from None

    def write(self, results: Mapping[PathLike, AudioBuffer]) -> None:
        """Write each processed audio buffer to its output file, and print its duration.

        If any result would clip, all are turned down by the same gain, with a warning.
        """
        fixed_point = [
            buffer for path, buffer in results.items() if clips_at_full_scale(path, self._bits_for(path))
        ]
        peak = max(
            (float(np.abs(block).max()) for buffer in fixed_point for block in buffer.blocks()), default=0
        )
        if peak > _MAX_PEAK:
            log.warning(
                f"{self._source}: turned down by {20 * math.log10(peak):.1f} dB, so that it does not clip"
            )
        for path, buffer in results.items():
            blocks = (
                np.stack(list(b), axis=1) / np.float32(peak if peak > _MAX_PEAK else 1)
                for b in buffer.blocks()
            )
            write_blocks(
                path, blocks, self.rate, shape=(buffer.frames, buffer.channels), bits=self._bits_for(path)
            )
            print_message(f"{path}: {format_duration(buffer.frames / self.rate)}")
