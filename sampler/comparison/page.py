"""Write the comparison page, index.html, and the audio files and pictures that it shows."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.image import imsave

from sampler.bank.yaml.writer import to_flow_yaml
from sampler.comparison.measures import COLUMNS, MEASURES
from sampler.comparison.probes import RATE
from sampler.comparison.rewrite import settings_for
from sampler.comparison.trial import TrialResults
from sampler.comparison.verdict import rank_options, tied_methods
from sampler.dsp.arrays import excerpt
from sampler.io.audio import write_audio
from sampler.io.pages import MEDIA, waveform_polygon, write_page
from sampler.io.plots import RANGE_DB, log_spectrogram
from sampler.io.writing import MARK, replacing, safe_name

PageData = dict[str, object]  # a value that reaches page.js as JSON
# The sizes and ranges of the pictures are judgements.
_HZ = np.geomspace(60, 16_000, 320)  # the frequency of each row of a spectrogram
_SPECTROGRAM_COLUMNS = 660
_SHOWN_COLUMNS = 640  # the last columns are dropped, because they would show where the note is cut off
_ATTACK_MS = 60  # how much of the attack's waveform is drawn
_ATTACK_POINTS = 440  # the width of the attack's viewBox in page.html
_TIMBRE_MEANING = (
    "How far the harmonics' levels are from the real recording's, for a key played from its neighbours."
)


def write_media(
    folder: Path, number: int, name: str, methods: TrialResults, formants: TrialResults | None
) -> PageData:
    """Write one instrument's audio and spectrograms for the TSM comparison page, and return its page data.

    `number` is the instrument's position on the page, from 1. It keeps the file names distinct.
    """
    stem, close = f"{number:02}-{safe_name(name)}", tied_methods(methods.table)
    entries: dict[str, PageData] = {
        method: {
            "name": method,
            "yaml": ", ".join(f"{key}: {to_flow_yaml(value)}" for key, value in settings_for(method).items()),
            "tag": "tie" * (method in close),
            "points": [figures[key] / measure.noticeable for key, measure in MEASURES.items()],
            "figures": [figures[key] for key in COLUMNS],
        }
        for method, figures in methods.table.items()
    }
    faults = [measure.title.split()[0] for measure in MEASURES.values()]
    columns = [title for title, _ in COLUMNS.values()]
    trials = [
        _write_trial(folder, stem, methods, entries) | {"faults": faults, "unit": "", "columns": columns}
    ]
    if formants:
        entries = {
            amount: {
                "name": f"formants {amount}",
                "yaml": f"formants: {amount}",
                "tag": "",
                "points": [figures["score"]],
            }
            for amount, figures in formants.table.items()
        }
        shown = _write_trial(folder, f"formants-{stem}", formants, entries)
        trials.append(shown | {"faults": ["timbre"], "unit": " dB", "columns": []})
    return {"name": name, "yaml": to_flow_yaml(name), "trials": trials}


def _write_trial(folder: Path, stem: str, trial: TrialResults, entries: dict[str, PageData]) -> PageData:
    """Write a FLAC file and a spectrogram for the original recording and for each setting compared with it.

    A setting is a TSM method or an amount of `formants`. Return the data with which the web page shows them.
    `entries` holds the page data of each setting so far. The setting's files and score are added to it.
    """
    stems = [
        f"recording-{stem}",
        *(f"{stem}-{n}-{safe_name(name)}" for n, name in enumerate(trial.options, 1)),
    ]
    sounds = [trial.recording, *trial.options.values()]
    spectrograms = [
        log_spectrogram(sound.pictured, RATE, _HZ, _SPECTROGRAM_COLUMNS)[:, :_SHOWN_COLUMNS]
        for sound in sounds
    ]
    attacks = [excerpt(sound.pictured, 0, _ATTACK_MS * RATE // 1000) for sound in sounds]
    top_db = max(spectrogram.max() for spectrogram in spectrograms)
    floor_db = top_db - RANGE_DB
    peak = max(float(np.abs(attack).max()) + 1e-9 for attack in attacks)
    media: list[PageData] = []
    for name, sound, spectrogram, attack in zip(stems, sounds, spectrograms, attacks, strict=True):
        audio, picture = f"{MEDIA}/{name}.flac", f"{MEDIA}/{name}.png"
        write_audio(folder / audio, sound.clips[0].T, RATE)
        with replacing(folder / picture) as temporary:
            imsave(
                temporary, spectrogram, floor_db, top_db, "magma", "png", "lower", metadata={"Software": MARK}
            )
        media.append(
            {"audio": audio, "picture": picture, "attack": waveform_polygon(attack, peak, _ATTACK_POINTS)}
        )
    for (name, sound), files in zip(trial.options.items(), media[1:], strict=True):
        entries[name] |= (
            files | {"score": sound.figures["score"]} | ({"tag": "chosen"} if name == trial.best else {})
        )
    # An option's track begins with an excerpt of the song, which the recording's track lacks. So the
    # recording lines up with the options from this time on.
    from_s = (sounds[1].clips[0].shape[1] - sounds[0].clips[0].shape[1]) / RATE
    return {
        "reason": trial.reason,
        "captions": trial.captions,
        "seconds": trial.recording.pictured.shape[1] / RATE * _SHOWN_COLUMNS / _SPECTROGRAM_COLUMNS,
        "recording": media[0] | {"name": "The recording", "from_s": from_s},
        "options": [entries[name] for name in rank_options(trial.table, trial.best)],
    }


def write_index(path: Path, title: str, instruments: Sequence[PageData], excerpts: bool) -> None:
    """Write the comparison page, given the data that `write_media` returned for each instrument.

    `excerpts` says whether the audio begins with an excerpt of a song.
    """
    scales = {"hz": [_HZ[0], _HZ[-1]], "attack_ms": _ATTACK_MS}
    measures = [*COLUMNS.values(), ("timbre dB", _TIMBRE_MEANING)]
    data = {"title": title, "measures": measures, "excerpts": excerpts, "instruments": instruments}
    write_page(path, __package__, data | scales)
