"""What the commands that turn one recording into another have in common."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sampler.cli.console import clock, say
from sampler.dsp.buffer import AudioBuffer
from sampler.errors import OutputError, SamplerError, log
from sampler.io.audio import STANDARD_OUTPUT, open_audio, output_format, write_blocks
from sampler.io.files import PathLike
from sampler.io.spill import read_buffer
from sampler.io.writing import check_output


class Conversion:
    def __init__(self, source: Path, outputs: Iterable[PathLike], bits: str | None, *inputs: Path) -> None:
        self._source, self._bits = source, bits
        with open_audio(source) as file:
            self._own_bits = {"PCM_24": "24", "PCM_32": "24", "FLOAT": "float", "DOUBLE": "float"}.get(
                file.subtype, "16"
            )
            for output in outputs:
                output_format(output, file.samplerate, self._bits_for(output))
                if output != STANDARD_OUTPUT:
                    check_output(output, [source, *inputs])
        self.buffer, self.rate = read_buffer(source)

    def _bits_for(self, output: PathLike) -> str:
        floats = output == STANDARD_OUTPUT or Path(output).suffix.lower() == ".wav"
        return self._bits or ("24" if self._own_bits == "float" and not floats else self._own_bits)

    @contextmanager
    def naming_it(self) -> Iterator[None]:
        try:
            yield
        except OutputError:
            raise
        except SamplerError as error:
            raise SamplerError(f"{self._source}: {error}") from None

    def write(self, results: Mapping[PathLike, AudioBuffer]) -> None:
        """Results that would clip are all turned down alike."""
        limited = [buffer for path, buffer in results.items() if self._bits_for(path) != "float"]
        peak = max((float(np.abs(block).max()) for buffer in limited for block in buffer.blocks()), default=0)
        if peak > 1.0001:
            log.warning(
                f"{self._source}: turned down by {20 * math.log10(peak):.1f} dB, so that it does not clip"
            )
        for path, buffer in results.items():
            blocks = (
                np.stack(list(b), axis=1) / np.float32(peak if peak > 1.0001 else 1) for b in buffer.blocks()
            )
            write_blocks(
                path, blocks, self.rate, shape=(buffer.frames, buffer.channels), bits=self._bits_for(path)
            )
            say(f"{path}: {clock(buffer.frames / self.rate)}")
