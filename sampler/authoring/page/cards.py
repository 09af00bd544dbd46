"""The card that the bank page shows for each recording: its waveform, segments, root and warnings."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from sampler.authoring.export.keymap import RATE, Keymap
from sampler.bank import Bank, Zone
from sampler.bank.model import Sample
from sampler.dsp import Planar
from sampler.dsp.resample import resample
from sampler.engine.plan.regions import Region
from sampler.engine.sound.fits import FitName
from sampler.engine.sound.recording import Recording, SamplePoints
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.io.audio import write_audio
from sampler.io.pages import MEDIA, waveform_polygon
from sampler.io.writing import check_output

PageData = dict[str, object]
# A warning about a recording begins "FILE: " or "FILE at 1.5 s: ".
_LOCATION = re.compile(r"(?P<file>.+?)(?: at (?P<at_s>[0-9]+\.[0-9]+) s)?: ")
_COLUMNS, _TAKE_COLUMNS = 300, 1200  # the points across a waveform; the SVGs in page.html have these widths
_PEAK = 0.5  # the peak at which each recording is played; a judgement
_MARGIN_S = 0.25  # how much is shown before a zone's start; a judgement


class RecordingCards:
    """A builder of the page's cards, one for each recording, which also writes their audio into `folder`.

    Each of `warnings` goes on the card of the recording that it names. The rest are kept in `other_warnings`.
    """

    def __init__(self, folder: Path, bank: Bank, warnings: Sequence[str]) -> None:
        self._folder, self._bank = folder, bank
        self._recordings = RecordingCache(lambda _: None)  # `warnings` already has what this would report
        self._media: dict[object, PageData] = {}
        self._warnings: dict[object, list[str]] = defaultdict(list)  # by file and start
        self.other_warnings: list[str] = []
        starts_s: dict[Path | None, set[float]] = defaultdict(set)
        for zone in (zone for instrument in bank.instruments for zone in instrument.zones):
            starts_s[zone.sample.path].add(zone["start"] / zone.sample.rate)
        for warning in warnings:
            if (match := _LOCATION.match(warning)) and (path := _best_match(match["file"], starts_s)):
                _, start_s = min((abs(s - float(match["at_s"] or 0)), s) for s in starts_s[path])
                if match["at_s"] or len(starts_s[path]) == 1:
                    self._warnings[path, start_s].append(warning[match.end() :])
                    continue
            self.other_warnings.append(warning)

    def for_keymap(self, keymap: Keymap) -> tuple[list[PageData], dict[Zone, int]]:
        """Return the web page data of an instrument's recordings, and the index of each zone's recording.

        The recordings are sorted by trigger, and then from low to high pitch.
        """
        by_recording: dict[object, list[Zone]] = {}
        for zone in sorted(
            keymap.plans, key=lambda z: (z.trigger, z["root"] if z["key_cents"] else z.keys[0])
        ):
            by_recording.setdefault((zone.sample, SamplePoints.of(zone)), []).append(zone)
        numbers = {zone: number for number, zones in enumerate(by_recording.values()) for zone in zones}
        return [self._card(keymap.plans[zones[0]].region) for zones in by_recording.values()], numbers

    def takes(self, numbers: Mapping[Zone, int]) -> list[PageData]:
        """Return the web page data of each file that is cut into several recordings, and write its audio.

        `numbers` has the index of each zone's recording, as `for_keymap` returns it.
        """
        cuts: dict[Sample, dict[int, tuple[float, float]]] = defaultdict(dict)
        for zone, number in numbers.items():
            cuts[zone.sample][number] = zone["start"] / zone.sample.rate, zone["end"] / zone.sample.rate
        return [
            self._write_media(
                (sample, 0, sample.frames), sample.read(lambda _: None), sample.rate, _TAKE_COLUMNS
            )
            | {"name": sample.name, "span_s": [0, sample.frames / sample.rate], "cuts": list(spans.items())}
            for sample, spans in cuts.items()
            if sample.path and len({start_s for start_s, _ in spans.values()}) > 1
        ]

    def _write_media(self, key: object, audio: Planar, rate: int, columns: int) -> PageData:
        """Write audio as a FLAC file, once for each `key`, and return its name and its waveform."""
        if (key := (key, columns)) not in self._media:
            name, peak = f"{MEDIA}/recording-{len(self._media)}.flac", float(np.abs(audio).max()) + 1e-9
            check_output(self._folder / name, self._bank.files)
            write_audio(self._folder / name, resample(audio * np.float32(_PEAK / peak), rate / RATE).T, RATE)
            self._media[key] = {"audio": name, "outline": waveform_polygon(audio, peak, columns)}
        return self._media[key]

    def _card(self, region: Region) -> PageData:
        """Return the JSON data that shows a region's recording on a web page, such as its waveform and root.

        The recording is also written as a FLAC file, unless that has been done already.
        """
        zone, rate = region.zone, region.zone.sample.rate
        points = SamplePoints.of(zone).within(zone.sample.frames)
        recording = self._recordings.get(region.instrument, zone, points.start, points.end)
        first = max(points.start - round(_MARGIN_S * rate), 0)
        played = recording.decaying if zone.ring_out_s and region.fit == FitName.DECAY else recording.audio
        # The earlier notes are not part of an isolated note, so they are not shown before it either.
        audio = np.hstack([recording.whole[:, first : points.start] * (not zone.isolate), played])
        return self._write_media((zone.sample, first, points.end), audio, rate, _COLUMNS) | {
            "name": zone.sample.name,
            "root": zone["root"] if zone["key_cents"] else None,
            "tune_cents": round(zone["tune_cents"], 1),
            "gain_db": round(zone["gain_db"], 1),
            "span_s": [first / rate, (first + audio.shape[1]) / rate],
            "parts": [
                (name, a / rate, b / rate)
                for name, a, b in _played_segments(region, points, recording)
                if a < b
            ],
            "doubts": self._warnings[zone.sample.path, zone["start"] / rate],
        }


def _best_match(name: str, paths: Iterable[Path | None]) -> Path | None:
    """Return the one path that ends most like `name`, or None if there is no such path.

    The bank's `review` names files as they were given to `bank new`, so the first folders may differ.
    """
    parts = name.replace("\\", "/").split("/")
    matches = [path for path in paths if path and ", " not in name.removesuffix(path.name)]
    for count in range(1, len(parts) + 1):
        matches = [path for path in matches if list(path.parts[-count:]) == parts[-count:]]
        if len(matches) == 1:
            return matches[0]
    return None


def _played_segments(
    region: Region, points: SamplePoints, recording: Recording
) -> Iterator[tuple[str, int, int]]:
    """Yield the name, first frame and end frame of each segment of a recording, as the engine plays it."""
    start = points.start
    if region.fit == FitName.SUSTAIN:
        onset, attack_end, release_start, end = (start + frame for frame in recording.segments[:4])
        yield "start", onset, attack_end
        yield (
            "body",
            attack_end,
            min(release_start, start + recording.release.start) if region.tail else release_start,
        )
        if region.tail:
            yield "release", start + recording.release.start, end
    elif region.fit == FitName.LOOP:
        yield "start", start, points.loop_start
        yield "loop", points.loop_start, points.loop_end
        yield "release", points.loop_end, points.end if region.tail else points.loop_end
    else:
        yield "plays at note-off" if region.zone.is_release else "plays once", start, points.end
        yield "continued", points.end, points.end + round(region.zone.ring_out_s * recording.rate)
