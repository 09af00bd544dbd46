"""What the page shows of each recording: its waveform and parts, its root, and the doubts about it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sampler.authoring.export.keymap import RATE, Keymap
from sampler.bank import Bank, Zone
from sampler.dsp.resample import resample
from sampler.engine.plan.regions import Region
from sampler.engine.sound.recordings import Recording, Recordings, SamplePoints
from sampler.io.audio import write_audio
from sampler.io.pages import MEDIA, outline
from sampler.io.writing import check_output

Shown = dict[str, object]
_PLACED = re.compile(r"(?P<file>.+?)(?: at (?P<at_s>[0-9]+\.[0-9]+) s)?: ")  # how a doubt begins
_COLUMNS = 300
_PEAK = 0.5
_MARGIN_S = 0.25  # shown of what comes before the start


class Cards:
    def __init__(self, folder: Path, bank: Bank, doubts: Sequence[str]) -> None:
        self._folder, self._bank = folder, bank
        self._recordings = Recordings(lambda _: None)  # what it would say is among the doubts
        self._media: dict[object, Shown] = {}
        self._doubts: dict[object, list[str]] = defaultdict(list)  # by file and start
        self.other_doubts: list[str] = []
        starts_s: dict[str, set[float]] = defaultdict(set)
        for zone in (zone for instrument in bank.instruments for zone in instrument.zones):
            starts_s[str(zone.sample.path)].add(zone["start"] / zone.sample.rate)
        for doubt in doubts:
            if (match := _PLACED.match(doubt)) and match["file"] in starts_s:
                _, start_s = min((abs(s - float(match["at_s"] or 0)), s) for s in starts_s[match["file"]])
                self._doubts[match["file"], start_s].append(doubt[match.end() :])
            else:
                self.other_doubts.append(doubt)

    def of(self, keymap: Keymap) -> tuple[list[Shown], dict[Zone, int]]:
        """An instrument's recordings from low to high, and each zone's number among them."""
        takes: dict[object, list[Zone]] = {}
        for zone in sorted(
            keymap.shapes, key=lambda z: (z.trigger, z["root"] if z["key_cents"] else z.keys[0])
        ):
            takes.setdefault((zone.sample, SamplePoints.of(zone)), []).append(zone)
        numbers = {zone: number for number, zones in enumerate(takes.values()) for zone in zones}
        return [self._card(keymap.shapes[zones[0]].region) for zones in takes.values()], numbers

    def _card(self, region: Region) -> Shown:
        zone, rate = region.zone, region.zone.sample.rate
        places = SamplePoints.of(zone).within(zone.sample.frames)
        recording = self._recordings.get(region.instrument, zone, places.start, places.end)
        first = max(places.start - round(_MARGIN_S * rate), 0)
        if (key := (zone.sample, first, places.end)) not in self._media:
            audio, name = recording.whole[:, first:], f"{MEDIA}/recording-{len(self._media)}.flac"
            peak = float(np.abs(audio).max()) + 1e-9
            check_output(self._folder / name, self._bank.files)
            write_audio(self._folder / name, resample(audio * np.float32(_PEAK / peak), rate / RATE).T, RATE)
            self._media[key] = {"audio": name, "outline": outline(audio, peak, _COLUMNS)}
        return self._media[key] | {
            "name": zone.sample.name,
            "root": zone["root"] if zone["key_cents"] else None,
            "tune_cents": round(zone["tune_cents"], 1),
            "gain_db": round(zone["gain_db"], 1),
            "span_s": [first / rate, places.end / rate],
            "parts": [
                (name, a / rate, b / rate) for name, a, b in _parts(region, places, recording) if a < b
            ],
            "doubts": self._doubts[str(zone.sample.path), zone["start"] / rate],
        }


def _parts(region: Region, places: SamplePoints, recording: Recording) -> Iterator[tuple[str, int, int]]:
    """As the engine plays them, in frames of the sample."""
    start = places.start
    if region.fit == "sustain":
        onset, attack_end, release_start, end = (start + frame for frame in recording.segments[:4])
        yield "start", onset, attack_end
        yield "body", attack_end, release_start
        yield "release", release_start, end if region.tail else release_start
    elif region.fit == "loop":
        yield "start", start, places.loop_start
        yield "loop", places.loop_start, places.loop_end
        yield "release", places.loop_end, places.end if region.tail else places.loop_end
    else:
        yield (
            "plays at note-off" if region.zone.is_release else "plays once",
            start,
            places.end,
        )
