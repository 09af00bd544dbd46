"""Write the comparison page, index.html, and the audio files and pictures that it shows."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from sampler.bank.yaml.writer import to_flow_yaml
from sampler.comparison.evaluate import InstrumentUnderTest
from sampler.comparison.measures import COLUMNS, MEASURES, RATE
from sampler.comparison.results import InstrumentResult
from sampler.comparison.rewrite import method_keys
from sampler.comparison.trial import Trial
from sampler.comparison.verdict import TIE_POINTS
from sampler.dsp import Floats, Planar
from sampler.dsp.arrays import excerpt, mono, peak
from sampler.dsp.loudness import loudness
from sampler.io.audio import write_audio
from sampler.io.pages import MEDIA, waveform_polygon, write_page
from sampler.io.plots import RANGE_DB, log_spectrogram, save_spectrogram
from sampler.io.writing import safe_name

PageData = dict[str, object]  # a value that reaches the page's scripts as JSON

# These settings for listening and looking are judgements. None of them changes a score.
_GAP = round(0.15 * RATE)  # the silence after each clip
_FADE_S = 0.06  # the fade at the end of each clip
_LUFS = -20.0  # the loudness of every clip, unless the peaks force it lower
_MAX_PEAK = 0.9
_SILENCE_LUFS = -90  # a quieter clip is raised only as much as a clip of this loudness
_HZ = np.geomspace(60, 16_000, 300)  # the frequency of each row of a spectrogram
_COLUMNS, _COLUMNS_PER_S = 720, 120  # the most pixels across a spectrogram, and for each second of it
_ATTACK_MS = 60  # how much of the attack's waveform is drawn
_ATTACK_POINTS = 440  # the width of the attack's viewBox in page.html
_TIMBRE_MEANING = (
    "How far the harmonics' levels are from the real recording's, for a key played from its neighbours."
)


def write_section(
    folder: Path,
    number: int,
    tested: InstrumentUnderTest,
    result: InstrumentResult,
    trials: Mapping[str, Trial],
) -> PageData:
    """Write one instrument's audio and spectrograms, and return its data for the page.

    `number` is the instrument's position on the page, from 1. It keeps the file names distinct.
    """
    stem = f"{MEDIA}/{number:02}-{safe_name(tested.title)}"
    written = {
        kind: _write_trial(folder, f"{stem}-{kind}", trial, partial(_yaml_lines, tested, kind))
        for kind, trial in trials.items()
        if tested.heard
    }
    names = {"title": tested.title, "name": tested.name, "entry": _entry_lines(tested)}
    return names | {"result": result, "trials": written}


def _write_trial(folder: Path, stem: str, trial: Trial, yaml_of: Callable[[str], list[str]]) -> PageData:
    """Write a FLAC file and a spectrogram for each of a trial's options and references, and describe them."""
    named = {**trial.references, **{name: track.clips for name, track in trial.options.items()}}
    sizes = [clip.shape[1] for clip in next(iter(named.values()))]
    ideal = [_prepare_clip(clip, size) for clip, size in zip(trial.ideal, sizes, strict=True)]
    tracks = {name: list(map(_prepare_clip, clips, sizes)) for name, clips in named.items()}
    highest = max(peak(clip) + 1e-9 for clips in tracks.values() for clip in clips)
    gain = np.float32(min(10 ** (_LUFS / 20), _MAX_PEAK / highest))
    edges = np.cumsum([0, *(size + _GAP for size in sizes)])
    widths = np.diff(np.rint(edges * min(_COLUMNS / edges[-1], _COLUMNS_PER_S / RATE)).astype(int)).tolist()
    longest, ideal_levels = int(np.argmax(sizes)), _spectrogram(ideal, widths)

    def draw(name: str, clips: list[Planar], levels_db: Floats) -> PageData:
        """Write one spectrogram on the ideal's colour scale, and return it with the longest clip's attack."""
        top_db, attack = ideal_levels.max(), excerpt(clips[longest], 0, _ATTACK_MS * RATE // 1000)
        save_spectrogram(folder / f"{stem}-{name}.png", levels_db, top_db - RANGE_DB, top_db)
        return {"picture": f"{stem}-{name}.png", "attack": waveform_polygon(attack, height, _ATTACK_POINTS)}

    attacks = (clips[longest][:, : _ATTACK_MS * RATE // 1000] for clips in (ideal, *tracks.values()))
    height = max(peak(attack) + 1e-9 for attack in attacks)
    sounds: list[PageData] = []
    firsts: dict[bytes, PageData] = {}  # Sounds that are the same to the sample share their files.
    for n, (name, clips) in enumerate(tracks.items()):
        file, channels = f"{n}-{safe_name(name)}", max(map(len, clips))
        audio = np.concatenate([np.broadcast_to(clip, (channels, clip.shape[1])) for clip in clips], axis=1)
        sound: PageData = {"name": name, "audio": f"{stem}-{file}.flac"}
        first = firsts.setdefault(audio.tobytes(), sound) if name in trial.options else sound
        if first is not sound:
            sound = first | {"name": name}
        else:
            write_audio(folder / f"{stem}-{file}.flac", gain * audio.T, RATE)
            # The recording is not drawn, since it has another pitch or timing than the notes beside it.
            sound |= {} if name == "The recording" else draw(file, clips, _spectrogram(clips, widths))
        if name in trial.options:
            sound |= {"figures": trial.options[name].figures, "yaml": yaml_of(name)}
        sounds.append(sound)
    return {
        "references": sounds[: len(trial.references)],
        "options": sounds[len(trial.references) :],
        "ideal": draw("ideal", ideal, ideal_levels),
        "labels": list(zip((edges[:-1] / edges[-1]).tolist(), trial.labels, strict=True)),
        "attack_label": trial.labels[longest],
        "seconds": int(edges[-1]) / RATE,
    }


def _prepare_clip(clip: Planar, frames: int) -> Planar:
    """Return a clip at 0 LUFS on two speakers, faded out and followed by a short silence.

    The fade and the silence are scaled so that they look right when the clip is drawn `frames` frames long.
    """
    size, scale = clip.shape[1], clip.shape[1] / frames
    faded = excerpt(clip, 0, size + round(_GAP * scale))
    fade = np.linspace(1, 0, min(round(_FADE_S * RATE * scale), size // 4), dtype=np.float32)
    faded[:, size - len(fade) : size] *= fade
    lufs = max(loudness(faded, RATE), _SILENCE_LUFS) + 10 * np.log10(2 / len(clip))
    return faded / np.float32(10 ** (lufs / 20))


def _spectrogram(clips: Sequence[Planar], widths: Sequence[int]) -> Floats:
    """Return the spectrograms of clips side by side, in dB, each with its number of columns in `widths`."""
    return np.hstack(
        [
            log_spectrogram(mono(clip)[None], RATE, _HZ, max(width, 1))
            for clip, width in zip(clips, widths, strict=True)
        ]
    )


def _entry_lines(tested: InstrumentUnderTest) -> list[str]:
    """Return the lines that begin the YAML entry for a listener's picks. A preset gets its own entry."""
    if tested.patch is None:
        return [f"  {to_flow_yaml(tested.name)}:"]
    advice = f"add soundfont and the other keys of {to_flow_yaml(tested.name)}, and put this entry after it"
    keys = {"program": tested.patch.program, "variation": tested.patch.variation}
    return [f"  {to_flow_yaml(tested.title)}:  # {advice}", *(f"    {key}: {n}" for key, n in keys.items())]


def _yaml_lines(tested: InstrumentUnderTest, kind: str, option: str) -> list[str]:
    """Return the lines of a YAML instrument that select one option of a kind of trial."""
    if kind in ("fits", "formants"):
        return [f"{'fit' if kind == 'fits' else kind}: {option}"]
    return [f"{key}: {to_flow_yaml(value)}" for key, value in method_keys(tested.instrument, option).items()]


def write_index(path: Path, title: str, sections: Sequence[PageData]) -> None:
    """Write the comparison page, given the data that `write_section` returned for each instrument."""
    scales = {"hz": [_HZ[0], _HZ[-1]], "attack_ms": _ATTACK_MS, "tie": TIE_POINTS}
    measures = {
        "columns": COLUMNS,
        "noticeable": {name: measure.noticeable for name, measure in MEASURES.items()},
        "timbre": _TIMBRE_MEANING,
    }
    write_page(path, __package__, {"title": title, "instruments": sections} | scales | measures)
