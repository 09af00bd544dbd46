"""`bank extract`: write one preset of a SoundFont as a YAML bank and WAV files."""

import math
from pathlib import Path

from sampler.bank.model import MIDI_RANGE, Instrument, Sample, Zone
from sampler.bank.params import OPEN_CENTS, SILENT_DB
from sampler.bank.yaml.writer import bank_text, instrument_text
from sampler.errors import SamplerError, log
from sampler.io.audio import write_audio
from sampler.io.writing import check_output, make_folder, replacing_together, safe_name, write_text
from sampler.midi import Control, Patch, key_to_hz, note_name

BANK_NAME = "bank.yaml"
# The kinds of modulation that a YAML bank cannot express, each with the zone parameters that turn it on.
_UNSUPPORTED_MODULATION = {
    "LFOs": ("lfo1_pitch_cents", "lfo2_pitch_cents", "lfo2_cutoff_cents", "lfo2_gain_db"),
    "pitch envelopes": ("env1_pitch_cents",),
    "filter envelopes": ("env1_cutoff_cents",),
}


@replacing_together()
def extract_preset(instrument: Instrument, patch: Patch, font: Path, folder: Path, force: bool) -> Path:
    """Write `instrument` into `folder` as a YAML bank with one WAV file a sample, and return the bank's path.

    `patch` gives the program that the new instrument plays, and `font` is the file that it was read from.
    Files that exist are replaced only with `force`. A warning lists the features that YAML cannot hold.
    """
    zones = instrument.zones
    for warning in instrument.contents.warnings:
        log.warning(warning)
    if not zones:
        raise SamplerError(f'{font}: "{instrument.preset}" has no zones')
    samples = dict.fromkeys(zone.sample for zone in zones)
    files = {sample: f"{n:02}-{safe_name(sample.name)}.wav" for n, sample in enumerate(samples, 1)}
    make_folder(folder)
    for name in (BANK_NAME, *files.values()):
        check_output(folder / name, [font], force=force)

    layers: list[list[Zone]] = []
    rows = []
    # Zones that overlap sound together in a font, so each goes in a layer where it is alone.
    for zone in zones:
        layer = next(
            (n for n, layer_zones in enumerate(layers) if not any(map(zone.overlaps, layer_zones))),
            len(layers),
        )
        if layer == len(layers):
            layers.append([])
        layers[layer].append(zone)
        rows.append((_sample_entry(zone, files) | {"layer": layer or None}, ""))
    lost = [
        what
        for what, params in _UNSUPPORTED_MODULATION.items()
        if any(zone[p] for zone in zones for p in params)
    ]
    lost += ["sound after a loop"] * any(zone.loop == "sustain" for zone in zones)
    log.warning(
        f"{font}: YAML does not hold the preset's {', '.join([*lost, 'modulators'])} and effect sends"
    )

    for sample, name in files.items():
        audio = sample.read(log.warning).T
        # A sample is written with 16 bits only if that loses nothing.
        write_audio(folder / name, audio, sample.rate, "float" if (audio * 2**15 % 1).any() else 16)
    settings = [
        ("program", patch.program, ""),
        ("drums", patch.drums or None, ""),
        ("tsm", "none", "as the font plays it; auto keeps the recorded timing at every pitch"),
    ]
    heading = "Extracted from a SoundFont by `sampler bank extract`. The font's licence covers these samples."
    write_text(folder / BANK_NAME, bank_text(heading, [instrument_text(instrument.preset, settings, rows)]))
    return folder / BANK_NAME


def _sample_entry(zone: Zone, files: dict[Sample, str]) -> dict[str, object]:
    """Convert a SoundFont zone to an entry of a YAML `samples` list, with None for keys at their default.

    Values are clamped to the ranges that the bank schema accepts.
    """
    rate, looped = zone.sample.rate, zone.loop != "none"
    resonance_db = min(max(zone["resonance_db"], 0), SILENT_DB)
    # A font plays each side of a stereo pair at full level, where YAML shares that level between them.
    gain_db = 3.01 * zone["spread"] - max(zone["attenuation_db"], 0) - zone["resonance_loss"] * resonance_db
    # YAML has a fixed filter, so the cutoff is taken at the peak of the filter envelope, with 0.8 (a
    # judgement) of what the velocity can add. It is kept above 1500 cents, the lowest cutoff of a SoundFont.
    cutoff = zone["cutoff_cents"] + max(zone["env1_cutoff_cents"], 0)
    by_velocity = (m for m in zone.modulators if m.sources and m.sources[0].control == Control.VELOCITY)
    cutoff += sum(max(m.amount, 0) * 0.8 for m in by_velocity if m.target.endswith("cutoff_cents"))
    sustain_db = min(max(20 * math.log10(zone["amp_sustain"]), -SILENT_DB), 0)
    envelope = {
        stage: round(min(zone[f"amp_{stage}"], 100), 3) or None for stage in ("delay_s", "attack_s", "hold_s")
    }
    # A font's decay time is for a fall of `SILENT_DB`, but YAML's is for the fall to the sustain level.
    envelope["decay_s"] = round(zone["amp_decay_s"] * -sustain_db / SILENT_DB, 3) or None
    return {
        "file": files[zone.sample],
        "root": note_name(int(zone["root"])),
        "keys": zone.keys,
        "velocities": zone.velocities if zone.velocities != MIDI_RANGE else None,
        "tune_cents": min(max(zone["tune_cents"], -12_000), 12_000) or None,
        "key_cents": zone["key_cents"] if zone["key_cents"] != 100 else None,
        "gain_db": round(max(gain_db, -144), 2) or None,
        "pan": round(min(max(zone["pan"], -1), 1), 3) or None,
        "start_s": zone["start"] / rate or None,
        "end_s": zone["end"] / rate if zone["end"] < zone.sample.frames else None,
        "loop_start_s": zone["loop_start"] / rate if looped else None,
        "loop_end_s": zone["loop_end"] / rate if looped else None,
        "cutoff_hz": round(key_to_hz(max(cutoff, 1500) / 100)) if cutoff < OPEN_CENTS else None,
        "resonance_db": round(resonance_db, 1) or None,
        "choke": f"class-{zone.group}" if zone.group else None,
        "envelope": envelope
        | {"sustain_db": round(sustain_db, 1) or None, "release_s": round(zone["amp_release_s"], 3)},
    }
