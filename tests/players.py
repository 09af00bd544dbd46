"""The players that exported banks are tried in, and how their notes are held against ours.

Each plays notes, given as (key, velocity), one after another, and returns a clip of each.
"""

import subprocess
import sys
import tempfile
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.signal
import soundfile

import sampler
from tests.helpers import RATE, cc, levels_db, note, one_channel, song, span

RING_S = 2


def _song(notes, held_s, channel):
    slot_s = held_s + RING_S + 1
    events = [note(key, n * slot_s, held_s, velocity, channel) for n, (key, velocity) in enumerate(notes)]
    cuts = [cc(120, 0, (n + 1) * slot_s - 0.9, channel) for n in range(len(notes))]
    return song(*events, *cuts, end=len(notes) * slot_s)


def _clips(audio, notes, held_s):
    return [
        span(audio, n * (held_s + RING_S + 1), n * (held_s + RING_S + 1) + held_s + RING_S)
        for n in range(len(notes))
    ]


def in_sampler(bank, notes, held_s, channel=1):
    audio = sampler.render(_song(notes, held_s, channel), bank, dry=True, gain_db=-20)
    return _clips(10 * audio, notes, held_s)


def in_fluidsynth(font, notes, held_s, channel=1):
    with tempfile.TemporaryDirectory() as folder:
        midi, output = Path(folder, "in.mid"), Path(folder, "out.wav")
        midi.write_bytes(_song(notes, held_s, channel))
        options = ["-ni", "-R0", "-C0", "-g1", f"-r{RATE}", "-Ofloat", "-F", output]
        said = subprocess.run(
            ["fluidsynth", *options, font, midi], capture_output=True, text=True, check=True
        )
        assert [line for line in said.stderr.splitlines() if "No preset found" not in line] == []
        return _clips(soundfile.read(output, dtype="float32")[0], notes, held_s)


def in_sfizz(path, notes, held_s, channel=1):
    import pysfizz

    # Without the hint it loads a sample in the background, and cuts a note short if it gets there first.
    loaded = path.with_suffix(".loaded.sfz")
    loaded.write_text(f'<control> hint_ram_based=1\n#include "{path.name}"\n', "utf-8")
    peer = pysfizz.Synth(RATE)
    with redirect_stderr(sys.__stderr__):  # It needs a stream that has a file number.
        assert peer.load_sfz_file(loaded)
    clips = []
    for key, velocity in notes:
        clips.append(peer.render_note(key, velocity, held_s, held_s + RING_S).T.copy())
        peer._synth.all_sound_off()
    return clips


def _spectrum(audio):
    size = 2 ** int(np.log2(min(len(audio), 2 * RATE)))
    # Padded, so that a struck note's first moment counts as much as any other.
    hz, power = scipy.signal.welch(
        np.pad(audio, ((size, size), (0, 0))), RATE, nperseg=size, noverlap=size * 3 // 4, axis=0
    )
    return hz, power.sum(axis=1, dtype=float)


def band_errors_db(got, wanted):
    """In the third-octave bands from 25 Hz to 16 kHz that are within 45 dB of the loudest."""
    edges = 1000 * 2 ** (np.arange(-16.5, 13) / 3)
    a, b = (
        10 * np.log10(np.histogram(hz, edges, weights=p)[0] + 1e-30)
        for hz, p in map(_spectrum, (got, wanted))
    )
    return (a - b)[b > b.max() - 45]


def cents_off(got, wanted):
    """Between the centres of the strongest partial."""
    (hz, a), (_, b) = _spectrum(got), _spectrum(wanted)
    near = np.abs(hz - hz[b.argmax()]) < max(0.025 * hz[b.argmax()], 3)
    return 1200 * np.log2(np.average(hz[near], weights=a[near]) / np.average(hz[near], weights=b[near]))


def level_range_db(audio):
    """Over its half seconds."""
    return np.ptp(levels_db(audio, 0.5))


def click_db(audio):
    """A click cannot be foretold: a linear predictor's largest miss, over the usual largest of a second."""
    x = one_channel(audio).astype(float)
    lags = np.array([x[: len(x) - n] @ x[n:] for n in range(33)])
    lags[0] *= 1 + 1e-9
    weights = scipy.linalg.solve_toeplitz(lags[:-1], lags[1:])
    misses = np.abs(scipy.signal.lfilter([1, *-weights], 1, x))[64:]
    peaks = misses[: len(misses) // RATE * RATE].reshape(-1, RATE).max(axis=1)
    return 20 * np.log10(peaks.max() / np.median(peaks))
