"""The report's page, with its audio and pictures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.image import imsave

from sampler.bank.yaml.writer import flow
from sampler.comparison.material import RATE
from sampler.comparison.measures import COLUMNS, MEASURES
from sampler.comparison.rewrite import settings_for
from sampler.comparison.trial import Lineup
from sampler.comparison.verdict import ranked, tied
from sampler.dsp.arrays import excerpt
from sampler.io.audio import write_audio
from sampler.io.pages import MEDIA, outline, write_page
from sampler.io.plots import RANGE_DB, log_spectrogram
from sampler.io.writing import MARK, replacing, safe_name

Shown = dict[str, object]
_HZ = np.geomspace(60, 16_000, 320)
_COLUMNS, _SHOWN = 660, 640  # the rest would show where the note is cut off
_ATTACK_MS, _ATTACK_POINTS = 60, 440
_TIMBRE = "How far the harmonics' levels are from the real recording's, for a key played from its neighbours."


def write_media(folder: Path, number: int, name: str, methods: Lineup, formants: Lineup | None) -> Shown:
    """Write one instrument's audio and pictures, and return what the page needs to show it."""
    stem, close = f"{number:02}-{safe_name(name)}", tied(methods.table)
    options: dict[str, Shown] = {
        method: {
            "name": method,
            "yaml": ", ".join(f"{key}: {flow(value)}" for key, value in settings_for(method).items()),
            "tag": "tie" * (method in close),
            "points": [figures[key] / measure.noticeable for key, measure in MEASURES.items()],
            "figures": [figures[key] for key in COLUMNS],
        }
        for method, figures in methods.table.items()
    }
    faults = [measure.title.split()[0] for measure in MEASURES.values()]
    columns = [title for title, _ in COLUMNS.values()]
    trials = [_trial(folder, stem, methods, options) | {"faults": faults, "unit": "", "columns": columns}]
    if formants:
        options = {
            amount: {
                "name": f"formants {amount}",
                "yaml": f"formants: {amount}",
                "tag": "",
                "points": [figures["score"]],
            }
            for amount, figures in formants.table.items()
        }
        shown = _trial(folder, f"formants-{stem}", formants, options)
        trials.append(shown | {"faults": ["timbre"], "unit": " dB", "columns": []})
    return {"name": name, "yaml": flow(name), "trials": trials}


def _trial(folder: Path, stem: str, lineup: Lineup, options: dict[str, Shown]) -> Shown:
    stems = [
        f"recording-{stem}",
        *(f"{stem}-{n}-{safe_name(name)}" for n, name in enumerate(lineup.takes, 1)),
    ]
    takes = [lineup.recording, *lineup.takes.values()]
    grams = [log_spectrogram(take.drawn, RATE, _HZ, _COLUMNS)[:, :_SHOWN] for take in takes]
    attacks = [excerpt(take.drawn, 0, _ATTACK_MS * RATE // 1000) for take in takes]
    top, peak = max(gram.max() for gram in grams), max(float(np.abs(a).max()) + 1e-9 for a in attacks)
    media: list[Shown] = []
    for name, take, gram, attack in zip(stems, takes, grams, attacks, strict=True):
        audio, picture = f"{MEDIA}/{name}.flac", f"{MEDIA}/{name}.png"
        write_audio(folder / audio, take.clips[0].T, RATE)
        with replacing(folder / picture) as temporary:
            imsave(temporary, gram, top - RANGE_DB, top, "magma", "png", "lower", metadata={"Software": MARK})
        media.append({"audio": audio, "picture": picture, "attack": outline(attack, peak, _ATTACK_POINTS)})
    for (name, take), files in zip(lineup.takes.items(), media[1:], strict=True):
        options[name] |= (
            files | {"score": take.figures["score"]} | ({"tag": "chosen"} if name == lineup.best else {})
        )
    # The recording has no excerpt of the song to begin with.
    from_s = (takes[1].clips[0].shape[1] - takes[0].clips[0].shape[1]) / RATE
    return {
        "reason": lineup.reason,
        "captions": lineup.captions,
        "seconds": lineup.recording.drawn.shape[1] / RATE * _SHOWN / _COLUMNS,
        "recording": media[0] | {"name": "The recording", "from_s": from_s},
        "options": [options[name] for name in ranked(lineup.table, lineup.best)],
    }


def write_index(path: Path, title: str, instruments: Sequence[Shown], excerpts: bool) -> None:
    scales = {"hz": [_HZ[0], _HZ[-1]], "attack_ms": _ATTACK_MS}
    measures = [*COLUMNS.values(), ("timbre dB", _TIMBRE)]
    data = {"title": title, "measures": measures, "excerpts": excerpts, "instruments": instruments}
    write_page(path, __package__, data | scales)
