"""Compressing a clip with Ogg Vorbis for an SF3 file, so that its loop stays free of clicks."""

import io

import numpy as np
import soundfile

from sampler.authoring.export.clips import BakedClip
from sampler.authoring.export.keymap import RATE
from sampler.dsp import Signal

# These values are judgements. benchmarks/export.py measures the clicks and the spectra that they give.
_COMPRESSION = 0.1  # libsndfile's level, which is Vorbis quality 9
_HEADROOM_DB = 1.5  # a decoded peak may be higher than the original, and players decode to 16 bits
_SHIFTS = 4096  # a loop may move later by up to this many frames
_END_FRAMES = 2048  # the loop runs on for this long after that, since the end of a stream is coded badly
_MATCH_FRAMES = 8  # the frames that are compared around a loop's two ends, as many as players interpolate
_CHUNK_FRAMES = 2**15  # Writes are kept this short, because libvorbis puts a whole write on the stack.


def compress(clip: BakedClip) -> tuple[BakedClip, list[bytes]]:
    """Return a clip with the gain and the loop that suit its compressed form, and a stream for each channel.

    The coding errors at a loop's two ends differ, and the step between them would click. So the loop is moved
    to where the decoded ends differ least.
    """
    audio, loop = clip.audio * np.float32(10 ** (-_HEADROOM_DB / 20)), clip.loop
    if loop:
        again = loop.start + np.arange(_SHIFTS + _END_FRAMES) % len(loop)
        audio = np.hstack([audio[:, : loop.stop], audio[:, again]])
    streams = [_encode(channel) for channel in audio]
    if loop:
        decoded = np.array([soundfile.read(io.BytesIO(stream), dtype="float32")[0] for stream in streams])
        steps = decoded[:, loop.start : loop.start + _SHIFTS] - decoded[:, loop.stop : loop.stop + _SHIFTS]
        errors = np.convolve(np.square(steps).sum(axis=0), np.ones(_MATCH_FRAMES), "valid")
        shift = int(errors.argmin()) + _MATCH_FRAMES // 2
        loop = range(loop.start + shift, loop.stop + shift)
    return clip._replace(audio=audio, gain_db=clip.gain_db + _HEADROOM_DB, loop=loop), streams


def _encode(signal: Signal) -> bytes:
    stream = io.BytesIO()
    with soundfile.SoundFile(stream, "w", RATE, 1, format="OGG", compression_level=_COMPRESSION) as file:
        for start in range(0, len(signal), _CHUNK_FRAMES):
            file.write(signal[start : start + _CHUNK_FRAMES])
    return stream.getvalue()
