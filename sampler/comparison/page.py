"""The report's page, with its audio and pictures. It works from disk, with no network."""

import json
from importlib.resources import files
from pathlib import Path

import numpy as np
from matplotlib.image import imsave

from sampler.bank.yaml.writer import flow
from sampler.comparison.material import RATE
from sampler.comparison.measures import COLUMNS
from sampler.comparison.rewrite import settings_for
from sampler.comparison.trial import Verdict
from sampler.dsp import Audio
from sampler.dsp.arrays import excerpt, mono
from sampler.io.audio import write_audio
from sampler.io.plots import RANGE_DB, log_spectrogram
from sampler.io.writing import replacing, safe_name, write_text

MEDIA = "media"
_HZ = np.geomspace(60, 16_000, 200)
_ATTACK_S, _ATTACK_POINTS = 0.06, 220


def write_media(folder: Path, number: int, name: str, verdict: Verdict) -> dict[str, object]:
    """Write one instrument's audio and pictures, and return what the page needs to show it."""
    grams = {method: log_spectrogram(trial.probe, RATE, _HZ, 320) for method, trial in verdict.trials.items()}
    top = max(gram.max() for gram in grams.values())
    peak = max(
        float(np.abs(a[:, : round(_ATTACK_S * RATE)]).max(initial=1e-9))
        for a in (verdict.recording, *(t.probe for t in verdict.trials.values()))
    )
    methods = []
    for index, (method, trial) in enumerate(verdict.trials.items(), 1):
        stem = f"{MEDIA}/{number:02}-{safe_name(name)}-{index}-{safe_name(method)}"
        write_audio(folder / f"{stem}.flac", trial.audio.T, RATE)
        with replacing(folder / f"{stem}.png") as temporary:
            imsave(
                temporary,
                grams[method],
                vmin=top - RANGE_DB,
                vmax=top,
                cmap="magma",
                origin="lower",
                format="png",
            )
        setting = ", ".join(f"{key}: {flow(value)}" for key, value in settings_for(method).items())
        methods.append(
            {
                "name": method,
                "stem": stem,
                "figures": trial.figures,
                "yaml": setting,
                "attack": _outline(trial.probe, peak),
            }
        )
    shown = {"name": name, "yamlName": flow(name), "best": verdict.best, "reason": verdict.reason}
    return shown | {"attack": _outline(verdict.recording, peak), "methods": methods}


def _outline(planar: Audio, peak: float) -> str:
    """The attack's waveform as an SVG polygon, 100 high."""
    columns = excerpt(mono(planar)[None], 0, round(_ATTACK_S * RATE) // _ATTACK_POINTS * _ATTACK_POINTS)
    columns = 50 - 48 * columns.reshape(_ATTACK_POINTS, -1) / peak
    points = [*enumerate(columns.min(axis=1) - 0.4), *reversed(list(enumerate(columns.max(axis=1) + 0.4)))]
    return " ".join(f"{x},{y:.1f}" for x, y in points)


def write_page(path: Path, title: str, instruments: list[dict[str, object]], excerpts: bool) -> None:
    data = {"title": title, "columns": COLUMNS, "excerpts": excerpts, "instruments": instruments}
    # Users' names reach the page only inside this JSON, where no "<" can close its element.
    parts = {
        name: files(__package__).joinpath(f"page.{name}").read_text("utf-8") for name in ("html", "css", "js")
    }
    page = parts["html"].replace("/*css*/", parts["css"]).replace("/*js*/", parts["js"])
    write_text(path, page.replace("/*data*/", json.dumps(data).replace("<", "\\u003c")))
