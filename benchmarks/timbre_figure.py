"""Draw docs/timbre.png: a trumpet note played from one recording an octave below, beside the real note."""

import tempfile
from pathlib import Path

import mido
import numpy as np
import soundfile
from common import corpus
from matplotlib.figure import Figure

import sampler
from sampler.analysis.spectral_envelope import measure_harmonics
from sampler.midi import key_to_hz

ROOT = 58  # the MIDI key of the one recording in the bank, B flat 3
KEY = 70  # the key that is played, an octave higher
FOLDER = corpus() / "chromatic/trumpet"


def render_note(formants):
    """Play `KEY` from the recording of `ROOT` with this amount of `formants`, and return (audio, rate)."""
    events = [mido.Message("note_on", note=KEY, velocity=100), mido.Message("note_off", note=KEY, time=1500)]
    with tempfile.TemporaryDirectory() as folder:
        bank = Path(folder, "bank.yaml")
        sample = f"{{file: '{FOLDER}/{ROOT}.flac', root: {ROOT}}}"
        bank.write_text(f"instruments: {{it: {{formants: {formants}, samples: [{sample}]}}}}")
        song = mido.MidiFile(ticks_per_beat=500, tracks=[mido.MidiTrack(events)])
        return sampler.render(song, bank, dry=True)[:, 0], 44_100


figure = Figure(figsize=(8, 3.4), layout="constrained")
axes = figure.add_subplot(xlim=(300, 8000), ylim=(-50, 0), xlabel="Hz", ylabel="level of each harmonic, dB")
for label, style, (audio, rate) in (
    ("the real B♭4", {"color": "black"}, soundfile.read(FOLDER / f"{KEY}.flac", dtype="float32")),
    ("from B♭3, as other samplers play it", {"color": "#c2571a", "linestyle": ":"}, render_note(0)),
    ("from B♭3, with formants: 1", {"color": "#1565c0"}, render_note(1)),
):
    harmonics = measure_harmonics(
        np.ascontiguousarray(audio[None, rate // 4 : 5 * rate // 4]), rate, key_to_hz(KEY)
    )
    axes.plot(harmonics.frequencies, harmonics.levels_db, marker="o", markersize=4, label=label, **style)
axes.legend(frameon=False, loc="lower left")
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).parents[1] / "docs/timbre.png", dpi=100)
