"""Reading the instruments of a DLS bank. An instrument's zones are built when it is first played."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from sampler import limits
from sampler.bank.dls.articulation import articulate
from sampler.bank.dls.chunks import RiffChunk, title_of
from sampler.bank.dls.conditions import applies
from sampler.bank.dls.connections import Connection, read_connections
from sampler.bank.dls.waves import DlsWave, open_wave
from sampler.bank.model import BankFile, Instrument, LoadedZones, LoopMode, Zone
from sampler.bank.soundfont.stereo import StereoPairer
from sampler.bank.soundfont.timing import reference_cents, with_phase_locks, with_top_zone_references
from sampler.errors import DebugMessage, SamplerError, Warn, WarnOnce, counted, with_location
from sampler.midi import Patch

_KNOWN_CHUNKS = {"cdl", "colh", "dlid", "INFO", "lins", "ptbl", "vers", "wvpl"}
_IS_DRUMS = 2**31  # a flag in an instrument's bank number
_GM2_DRUMS, _GM2_MELODIC, _XG_EFFECT_KITS = 120, 121, 126  # values of CC0
_MAY_OVERLAP = 1  # a region's flag: striking its key again leaves the old note sounding
_OVERLAPS = DebugMessage("notes of one key overlap, although the bank asks that each cut the last one short")
_IS_MULTICHANNEL = 2  # a wave link's flag: its channel takes the place of the pan
_CHANNEL_PANS = {1: -1.0, 2: 1.0}  # left and right; any other channel plays in the centre


def read_dls(source: Path | bytes, name: str = "") -> BankFile:
    """Read a DLS bank from a file or from bytes. Messages call it `name`, or its path if that is empty."""
    name = name or str(source)
    warnings: list[str] = []
    try:
        located = _read_instruments(source, name, warnings.append)
    except SamplerError as error:
        raise SamplerError(f"{name}: {error}") from None
    # A song's patch has one bank number where DLS has two, so instruments may compete for it. Each gets its
    # first choice before any gets its second, and a lower bank comes first.
    located.sort(key=lambda item: item[0])
    choices = [(list(_patches_for(bank, i.program or 0)), i) for bank, i in located]
    patches: dict[Patch, Instrument] = {}
    for rank in (slice(1), slice(1, None)):
        for wanted, instrument in choices:
            for patch in wanted[rank]:
                patches.setdefault(patch, instrument)
    if hidden := len(located) - len(set(patches.values())):
        warnings.append(f"another instrument has the program and bank of {counted(hidden, 'instrument')}")
    patches = dict(sorted(patches.items(), key=lambda item: (item[0].drums, item[0])))
    path = source if isinstance(source, Path) else None
    return BankFile(
        path,
        tuple(dict.fromkeys([*patches.values(), *(instrument for _, instrument in located)])),
        patches,
        warnings=tuple(with_location(name, warning) for warning in warnings),
        files=(path,) if path else (),
    )


def _read_instruments(source: Path | bytes, name: str, warn: Warn) -> list[tuple[int, Instrument]]:
    """Read the instruments of a DLS file, each with its raw bank number: CC0, CC32 and the drum flag."""
    if isinstance(source, bytes):
        file = RiffChunk(source, "RIFF", 0, len(source))
    else:
        file = RiffChunk(source.absolute(), "RIFF", 0, source.stat().st_size)
    (size,) = file.unpack("<4xI4x")
    parts = RiffChunk(file.source, "DLS", 12, min(size + 8, file.size) - 12).parts("lins", "ptbl", "wvpl")
    if not applies(parts):
        raise SamplerError("the DLS bank's condition keeps it for another synthesizer")
    if parts["lins"].size > limits.DLS_INSTRUMENT_BYTES:
        raise SamplerError(f"its instruments pass the limit of {limits.DLS_INSTRUMENT_BYTES // 2**20} MB")
    for unknown in sorted(parts.keys() - _KNOWN_CHUNKS):
        message = f'skipped the unknown chunk "{unknown}"'
        warn("ignored its MobileBAE aliases of instruments" if unknown == "pgal" else DebugMessage(message))
    loader = _ZoneLoader(name, parts["wvpl"], [at for (at,) in parts["ptbl"].records("<I", limits.ZONES)])
    located = []
    for chunk in parts["lins"].in_memory().children(limits.DLS_INSTRUMENTS):
        if chunk.name == "ins" and applies(own := chunk.parts("insh", "lrgn")):
            bank, program = own["insh"].unpack("<4xIB")
            patch = next(_patches_for(bank, program % 128))
            title = title_of(own) or f"instrument {patch.variation}:{patch.program}"
            load = partial(loader.load_instrument, chunk, title)
            located.append((bank, Instrument(title, load, title, patch.drums, program=patch.program)))
    if not located:
        raise SamplerError("the DLS bank has no instruments")
    return located


def _patches_for(bank: int, program: int) -> Iterator[Patch]:
    """Yield the patches that may select an instrument, with the closest match first."""
    msb, lsb = bank >> 8 & 0x7F, bank & 0x7F
    if bank & _IS_DRUMS or msb == _GM2_DRUMS:
        yield Patch(program, msb if msb == _XG_EFFECT_KITS else 0, drums=True)
        if msb == _GM2_MELODIC:  # A song that selects this bank makes its channel melodic.
            yield Patch(program, lsb)
    else:
        yield Patch(program, lsb if msb in (0, _GM2_MELODIC) else msb)
        if msb == 0:  # Without an XG reset, a song's CC32 is ignored when its CC0 is 0.
            yield Patch(program)


class _ZoneLoader:
    """The builder of the zones of one bank's instruments, which share their `Sample` objects."""

    def __init__(self, name: str, pool: RiffChunk, offsets: list[int]) -> None:
        self._name, self._pool, self._offsets = name, pool, offsets
        self._waves: dict[int, DlsWave | str] = {}  # by offset; a wave that cannot be played has the reason
        self._stereo = StereoPairer()

    def load_instrument(self, instrument: RiffChunk, title: str) -> LoadedZones:
        """Build the zones of the instrument called `title`. A bad region is skipped with a warning."""
        warn_once = WarnOnce()

        def warn(message: str) -> None:
            # `_OVERLAPS` holds for most instruments, so it names only the bank, and is reported once.
            warn_once(
                with_location(self._name if message is _OVERLAPS else f"{self._name}: {title}", message)
            )

        try:
            shared = read_connections(instrument.children()) or ()
            regions = instrument.parts()["lrgn"].children(limits.DLS_REGIONS)
        except SamplerError as error:
            raise SamplerError(f"{self._name}: {title}: {error}") from None
        by_channels: dict[int, list[Zone]] = {1: [], 2: []}
        for region in regions:
            try:
                if region.name in ("rgn", "rgn2") and (zone := self._make_zone(region, shared, warn)):
                    by_channels[zone.sample.channels].append(zone)
            except SamplerError as error:
                warn(f"skipped a region: {error}")
        zones = with_top_zone_references(self._stereo.pair_zones(by_channels[1]) + by_channels[2])
        return LoadedZones(tuple(with_phase_locks(zones)), tuple(warn_once.messages))

    def _make_zone(self, region: RiffChunk, shared: tuple[Connection, ...], warn: Warn) -> Zone | None:
        """Convert a region, or return None if its condition is false.

        The instrument's `shared` connections apply only if the region has no articulation of its own.
        """
        if not applies(parts := region.parts("rgnh", "wlnk")):
            return None
        low_key, high_key, low_velocity, high_velocity, options, group = parts["rgnh"].unpack("<6H")
        keys = range(low_key, min(high_key, 127) + 1)
        # Level 1 has no velocity ranges, and its banks may leave them at 0.
        velocities = range(low_velocity, min(high_velocity or 127, 127) + 1)
        if not keys or not velocities:
            raise SamplerError("its range of keys or velocities is empty")
        if not options & _MAY_OVERLAP:
            warn(_OVERLAPS)
        link_options, channel, index = parts["wlnk"].unpack("<H2xII")
        sample, playback = self._wave(index)
        own = read_connections(region.children())
        articulation = articulate(shared if own is None else own)
        for problem in articulation.problems:
            warn(problem)
        params = articulation.params | {"root": 60, "end": sample.frames}
        if link_options & _IS_MULTICHANNEL and sample.channels == 1:
            params["pan"] = _CHANNEL_PANS.get(channel, 0.0)
        playback = parts.get("wsmp", playback)
        loop = _apply_playback(playback, params, sample.name, warn) if playback else "none"
        zone = Zone(
            sample, params, articulation.modulators, keys, velocities, loop, group=group, off_by=group
        )
        return replace(zone, reference_cents=reference_cents(zone))

    def _wave(self, index: int) -> DlsWave:
        if index >= len(self._offsets):
            raise SamplerError(f"there is no wave {index}")
        if (offset := self._offsets[index]) not in self._waves:
            try:
                self._waves[offset] = open_wave(self._pool.child_at(offset), f"wave {index}", self._name)
            except SamplerError as error:
                self._waves[offset] = str(error)
        if isinstance(wave := self._waves[offset], str):
            raise SamplerError(wave)
        return wave


def _apply_playback(wsmp: RiffChunk, params: dict[str, float], wave_name: str, warn: Warn) -> LoopMode:
    """Add the root, tuning, gain and loop of a `wsmp` chunk to `params`, and return the loop's mode."""
    header_size, root, cents, gain, loops = wsmp.unpack("<IHhi4xI")
    params["root"] = root if root < 128 else 60
    params["tune_cents"] += cents
    params["attenuation_db"] -= gain / 2**16 / 10
    if not loops:
        return "none"
    leaves_at_release, start, length = wsmp.unpack("<4x3I", max(header_size, 20))
    end = min(start + length, params["end"])
    if end - start < 2:
        if length:  # A loop of no length is how some editors write "no loop".
            warn(f'skipped the loop of "{wave_name}", which is too short or lies outside the wave')
        return "none"
    if end < start + length:
        warn(DebugMessage(f'mended the loop of "{wave_name}", which leaves the wave'))
    if loops > 1:
        warn(f'only the first of the {loops:,} loops of "{wave_name}" is played')
    params["loop_start"], params["loop_end"] = start, end
    return "sustain" if leaves_at_release else "continuous"
