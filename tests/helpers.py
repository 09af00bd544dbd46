"""Helpers that make MIDI files and recordings, and measure audio without using any of sampler's own code.

A MIDI event is a pair (time in seconds, message in hex). The functions that make events return lists of them,
which `song` joins into a file. Channels count from 1.
"""

import struct
import time
from itertools import count

import numpy as np
import scipy.signal
import soundfile

RATE = 44_100
# The variables that move the user's settings and data: on Linux and macOS, and on Windows.
USER_FOLDERS = ("XDG_CONFIG_HOME", "XDG_DATA_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA")


def quantity(value):
    """Encode an integer as a MIDI variable-length quantity."""
    groups = [value >> shift & 0x7F for shift in range(max(value.bit_length() - 1, 0) // 7 * 7, -1, -7)]
    return bytes(group | 0x80 for group in groups[:-1]) + bytes(groups[-1:])


def chunk(body, name=b"MTrk"):
    """Return a MIDI file chunk whose body is given as bytes or in hex."""
    body = bytes.fromhex(body) if isinstance(body, str) else body
    return name + struct.pack(">I", len(body)) + body


def smf(*tracks, kind=1, division=500):
    """Return a Standard MIDI File made from tracks written in hex. By default a tick is a millisecond."""
    return chunk(struct.pack(">HHH", kind, len(tracks), division), b"MThd") + b"".join(map(chunk, tracks))


def song(*parts, end=None):
    """Return a one-track MIDI file made from lists of events. `end` is the time of its end in seconds."""
    body, last = b"", 0
    events = sorted((event for part in parts for event in part), key=lambda event: event[0])
    for seconds, message in [*events, (end or (events[-1][0] if events else 0), "ff2f00")]:
        body += quantity(round(seconds * 1000) - last) + bytes.fromhex(message)
        last = round(seconds * 1000)
    return smf(body)


def note(key=69, at=0.0, length=1.0, velocity=127, channel=1):
    """Return the note-on and note-off events of one note. `at` and `length` are in seconds."""
    return [(at, f"9{channel - 1:x}{key:02x}{velocity:02x}"), (at + length, f"8{channel - 1:x}{key:02x}00")]


def cc(number, value, at=0.0, channel=1):
    """Return a list of one Control Change event."""
    return [(at, f"b{channel - 1:x}{number:02x}{value:02x}")]


def program(number, at=0.0, channel=1):
    """Return a list of one Program Change event."""
    return [(at, f"c{channel - 1:x}{number:02x}")]


def bend(share, at=0.0, channel=1):
    """Return a list of one Pitch Bend event. `share` is from -1 to 1 of the bend range."""
    value = min(round(8192 * (1 + share)), 16383)
    return [(at, f"e{channel - 1:x}{value & 127:02x}{value >> 7:02x}")]


def rpn(number, high, low=0, at=0.0):
    """Return the events that set a registered parameter of channel 1 to the MSB `high` and the LSB `low`."""
    return cc(101, 0, at) + cc(100, number, at) + cc(6, high, at) + cc(38, low, at)


def sysex(body, at=0.0):
    """Return a list of one SysEx event. `body` is in hex, without F0 and F7."""
    return [(at, f"f0{len(bytes.fromhex(body)) + 1:02x}{body}f7")]


def hz(key):
    """Return the frequency of a MIDI key."""
    return 440 * 2 ** ((key - 69) / 12)


def clock(seconds, rate=RATE):
    """Return the time in seconds of each sample of a signal that lasts `seconds`."""
    return np.arange(round(seconds * rate)) / rate


def sine(frequency=440.0, seconds=1.0, rate=RATE):
    """Return a sine wave with an amplitude of 0.5."""
    return (0.5 * np.sin(2 * np.pi * frequency * clock(seconds, rate))).astype(np.float32)


def bowed(frequency=440.0, seconds=1.6, attack_s=0.08, vibrato_cents=20.0, rate=RATE):
    """Return a sustained note of six harmonics, with a linear attack, vibrato at 5.5 Hz and a release."""
    t = clock(seconds, rate)
    phase = (
        2 * np.pi * np.cumsum(frequency * 2 ** (vibrato_cents * np.sin(2 * np.pi * 5.5 * t) / 1200)) / rate
    )
    envelope = np.clip(t / attack_s, 0, 1) * np.clip((seconds - t) / 0.2, 0, 1)
    return (0.3 * envelope * sum(np.sin(n * phase + n) / n**1.5 for n in range(1, 7))).astype(np.float32)


def plucked(frequency=440.0, seconds=1.5):
    """Return a note with a sharp attack that decays by 40 dB a second."""
    return (bowed(frequency, seconds, 0.002, 0) * 10 ** (-2 * clock(seconds))).astype(np.float32)


def hit(seconds=0.3, seed=0):
    """Return a drum-like burst of noise that decays by 60 dB over its length."""
    noise = np.random.default_rng(seed).uniform(-0.5, 0.5, round(seconds * RATE))
    return (noise * 10 ** (-3 * clock(seconds) / seconds)).astype(np.float32)


class Studio:
    """A temporary folder, with methods that write recordings, banks and other files into it."""

    def __init__(self, folder):
        self.folder, self._numbers = folder, count()

    def record(self, name, audio, rate=RATE, subtype=None, root=None, loop=None):
        """Write an audio file and return its path. With `root`, add a WAV smpl chunk that may hold `loop`."""
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, audio, rate, subtype or ("FLOAT" if path.suffix == ".wav" else None))
        if root is not None:
            marks = struct.pack("<9I", 0, 0, 0, root, 0, 0, 0, bool(loop), 0)
            marks += struct.pack("<6I", 0, 0, *loop, 0, 0) if loop else b""
            data = path.read_bytes() + b"smpl" + struct.pack("<I", len(marks)) + marks
            path.write_bytes(data[:4] + struct.pack("<I", len(data) - 8) + data[8:])
        return path

    def write(self, name, content):
        """Write text or bytes to a file, and return its path."""
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def bank(self, audio, settings="", sample="root: 69", rate=RATE):
        """Write a YAML bank whose one instrument, named "it", plays `audio`. Return the bank's path.

        `settings` and `sample` are YAML text with further keys for the instrument and for its sample.
        """
        name = self.record(f"{next(self._numbers)}.wav", audio, rate).name
        entry = f"{{{settings}{',' * bool(settings)} samples: [{{file: {name}, {sample}}}]}}"
        return self.write(f"{name}.yaml", f"instruments:\n  it: {entry}\n")


def span(audio, start_s, end_s):
    """Return the audio between two times in seconds."""
    return audio[round(start_s * RATE) : round(end_s * RATE)]


def one_channel(audio):
    """Return the mean of the channels of audio."""
    return audio.mean(axis=1) if audio.ndim == 2 else audio


def level_db(audio):
    """Return the RMS level of audio in dB."""
    return 10 * np.log10(np.mean(np.square(audio, dtype=float)) + 1e-30)


def levels_db(audio, window_s=0.05):
    """Return the RMS level in dB of each consecutive window of audio."""
    size = round(window_s * RATE)
    return np.array([level_db(audio[at : at + size]) for at in range(0, len(audio) - size + 1, size)])


def spectrum_db(audio):
    """Return the frequencies in Hz and the levels in dB of a zero-padded, Kaiser-windowed spectrum."""
    audio = one_channel(audio)
    size = max(2 ** int(np.log2(len(audio)) + 3), 2**16)
    levels = np.abs(np.fft.rfft(audio * scipy.signal.get_window(("kaiser", 16), len(audio)), size))
    return np.fft.rfftfreq(size, 1 / RATE), 20 * np.log10(levels + 1e-20)


def peak_hz(audio, low=20, high=RATE / 2):
    """Return the frequency of the strongest spectral peak between `low` and `high` Hz."""
    frequencies, levels = spectrum_db(audio)
    at = np.argmax(np.where((frequencies >= low) & (frequencies <= high), levels, -np.inf))
    left, middle, right = levels[at - 1 : at + 2]
    return (at + (right - left) / (4 * middle - 2 * left - 2 * right)) * frequencies[1]


def cents(frequency, reference):
    """Return the interval from `reference` to `frequency` in cents."""
    return 1200 * np.log2(frequency / reference)


def pitch_curve(audio, near_hz, width=0.3):
    """Return the pitch of the partial near `near_hz` at each sample, in cents from `near_hz`."""
    audio = one_channel(audio)
    shifted = audio * np.exp(-2j * np.pi * near_hz * np.arange(len(audio)) / RATE)
    slow = scipy.signal.sosfiltfilt(scipy.signal.butter(6, width * near_hz, fs=RATE, output="sos"), shifted)
    return cents(np.maximum(near_hz + np.diff(np.unwrap(np.angle(slow))) * RATE / (2 * np.pi), 1e-3), near_hz)


def envelope(audio, period_s):
    """Return the RMS level of audio at each sample, over a sliding window of `period_s` seconds."""
    size = round(period_s * RATE)
    return np.sqrt(np.maximum(np.convolve(one_channel(audio) ** 2, np.ones(size) / size, "same"), 0))


def clicks_db(audio, above_hz=9000):
    """Measure clicks: return the peak of the audio above `above_hz`, in dB relative to its overall peak.

    The default frequency is above every partial of the test tones.
    """
    audio = one_channel(audio)
    treble = scipy.signal.sosfilt(scipy.signal.butter(16, above_hz, "high", fs=RATE, output="sos"), audio)
    return 20 * np.log10(np.abs(treble).max() / np.abs(audio).max() + 1e-20)


def harmonics_db(audio, frequency, count):
    """Return the level of each of the first `count` harmonics, in dB relative to their total power."""
    frequencies, levels = spectrum_db(audio)
    powers = np.bincount(np.rint(frequencies / frequency).astype(int), 10 ** (levels / 10))[1 : count + 1]
    return 10 * np.log10(powers / powers.sum())


def voiced(frequency, shape_db, seconds=1.6, attack_s=0.02):
    """Return a sustained note in which the harmonic at each frequency `f` has the level `shape_db(f)`."""
    t, partials = clock(seconds), frequency * np.arange(1, 8000 // frequency)
    wave = sum(10 ** (shape_db(f) / 20) * np.sin(2 * np.pi * f * t + f) for f in partials)
    fades = np.clip(t / attack_s, 0, 1) * np.clip((seconds - t) / 0.1, 0, 1)
    return (0.1 * fades * wave / wave.std()).astype(np.float32)


def nrpn(high, low, value, at=0.0, channel=1):
    """Return the events that set the non-registered parameter with the MSB `high` and the LSB `low`."""
    return cc(99, high, at, channel) + cc(98, low, at, channel) + cc(6, value, at, channel)


def key_of(audio):
    """Return the pitch of the strongest partial as a fractional MIDI key, or None for silence."""
    return 69 + cents(peak_hz(audio), 440) / 100 if level_db(audio) > -90 else None


def tone_db(audio, key):
    """Return the level in dB of the strongest spectral peak within half a semitone of a MIDI key."""
    frequencies, levels = spectrum_db(audio)
    return levels[np.abs(cents(frequencies + 1e-9, hz(key))) < 50].max() - 20 * np.log10(len(audio))


def until(condition):
    """Wait until `condition()` is true, and fail the test after about two minutes."""
    for _ in range(24_000):
        if condition():
            return
        time.sleep(0.005)
    raise AssertionError("it did not get there")
