"""Write one baked instrument as an SFZ file, with a folder of WAV files beside it."""

import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from sampler.authoring.export.clips import RELEASE_NEPERS, BakedClip, BakedNote, to_pcm
from sampler.authoring.export.keymap import RATE, VIBRATO_HZ, Keymap, describe_bank
from sampler.bank import Bank, Instrument, Zone
from sampler.errors import SamplerError
from sampler.io.encoders import pack_chunk, pack_list
from sampler.io.writing import (
    MARK,
    check_output,
    has_mark,
    make_folder,
    remove_output,
    replacing,
    safe_name,
    write_text,
    writing,
)

Opcodes = dict[str, str | float | None]
_STEREO_DB = 3.01  # a player shares a stereo sample's level between its sides, as it does a mono one's
_RELEASE_SCALE = 9 / RELEASE_NEPERS  # converts our release times: an SFZ release falls by e**9 in its time
_NAMES_SHOWN = 12  # the most instruments that an error message lists
_CURVE_STEP = 4  # the velocities from one point of a crossfade's curve to the next; a judgement
_SAMPLE_NAME = re.compile(r"key\d{3}-vel\d{3}-\d{2,}(-release)?\.wav")


def supports_zone(zone: Zone) -> bool:
    """Return whether the format can express `zone`. SFZ can express every zone."""
    return True


def lost_features(keymap: Keymap) -> list[str]:
    """Return the features of an instrument that an SFZ export loses, which is always an empty list.

    SFZ holds them all.
    """
    return []


def write(
    path: Path, bank: Bank, keymaps: Sequence[Keymap], notes: Iterable[BakedNote], force: bool
) -> dict[Instrument, str]:
    """Write the rendered `notes` as the SFZ file `path` and its WAV files. There are no programs to return.

    `keymaps` must hold exactly one instrument. Files that exist are replaced only with `force`, which
    also removes the samples of the earlier export.
    """
    if len(keymaps) > 1:
        names = [k.instrument.title for k in keymaps[:_NAMES_SHOWN]] + ["..."] * (len(keymaps) > _NAMES_SHOWN)
        raise SamplerError(
            f"{describe_bank(bank)}: an SFZ file holds one instrument; "
            f"export to .sf2, or choose with --instrument from {', '.join(names)}"
        )
    (keymap,), folder = keymaps, _samples_folder(path)
    instrument = keymap.instrument
    zone_numbers = {zone: number for number, zone in enumerate(keymap.plans, 1)}
    with writing(path.parent / folder):
        earlier = {
            file for file in make_folder(path.parent / folder).iterdir() if _SAMPLE_NAME.fullmatch(file.name)
        }
    for file in sorted(earlier):
        check_output(file, bank.files, force=force)
    # A choke group is written as its index in this list, in which 0 stays "no group".
    groups = sorted({0, *(number for zone in zone_numbers for number in (zone.group, zone.off_by))}, key=abs)
    title = re.sub(r"[^\w .()+-]+", " ", instrument.title)
    lines = [f"// {title}: {MARK}, with `bank export`.", _format_line("global", _global_opcodes(instrument))]
    written: set[Path] = set()
    for baked in notes:
        note = baked.note
        for suffix, clip, opcodes in _regions(baked, groups):
            name = f"{folder}/key{clip.key:03}-vel{note.velocity:03}-{zone_numbers[note.zone]:02}{suffix}.wav"
            if (file := path.parent / name) not in written:
                _write_wav(file, clip)
                written.add(file)
            for switch in sorted(note.zone.switch or [-1]):
                ending = {"sw_last": None if switch < 0 else switch, "sample": name}
                lines.append(_format_line("region", opcodes | ending))
    for file in earlier - written:
        with writing(file):
            if has_mark(file):
                remove_output(file)
    write_text(path, "\n".join(lines) + "\n")
    return {}


def _samples_folder(path: Path) -> str:
    """Return the first of NAME-samples, NAME-samples-2 and so on that no other SFZ file beside `path` uses.

    Different names can have the same safe form, and an earlier export may have been renamed.
    """
    used: set[str] = set()
    for other in path.parent.glob("*.[sS][fF][zZ]"):
        with suppress(OSError):
            if other.is_file() and not (path.exists() and other.samefile(path)):
                text = other.read_text("utf-8", "replace").casefold()
                used.update(re.findall(r"(?:sample|default_path)=(?:\.[/\\])?([^/\\=\n]+)[/\\]", text))
    names = (f"{safe_name(path.stem)}-samples" + f"-{number}" * (number > 1) for number in count(1))
    return next(name for name in names if name.casefold() not in used)


def _write_wav(path: Path, clip: BakedClip) -> None:
    """Write a clip as a 16-bit WAV file whose smpl chunk gives its root and any loop to other samplers."""
    channels, loop = len(clip.audio), clip.loop
    marks = struct.pack("<9I", 0, 0, round(1e9 / RATE), clip.key, 0, 0, 0, bool(loop), 0)
    chunks = [
        pack_chunk(b"fmt ", struct.pack("<HHIIHH", 1, channels, RATE, 2 * channels * RATE, 2 * channels, 16)),
        pack_chunk(b"data", to_pcm(clip.audio.T)),
        pack_chunk(b"smpl", marks + (struct.pack("<6I", 0, 0, loop[0], loop[-1], 0, 0) if loop else b"")),
        pack_list(b"INFO", {b"ISFT": MARK.encode() + b"\0"}),
    ]
    with replacing(path) as temporary:
        temporary.write_bytes(pack_chunk(b"RIFF", b"".join([b"WAVE", *chunks])))


def _global_opcodes(instrument: Instrument) -> Opcodes:
    """Return the opcodes of the <global> header: the modulation wheel's vibrato, and the key switches."""
    opcodes: Opcodes = {}
    if not instrument.drums:
        opcodes |= {"pitchlfo_freq": VIBRATO_HZ, "pitchlfo_depthcc1": 50}
    if instrument.switches:
        opcodes["sw_default"] = instrument.first_switch if instrument.first_switch >= 0 else None
        low, high = min(instrument.switches), max(instrument.switches)
        # A player takes every key in this range for a switch, so the range is left out if it has notes in it.
        if not any(low < zone["root"] < high for zone in instrument.zones if not zone.is_release):
            opcodes |= {"sw_lokey": low, "sw_hikey": high}
    return opcodes


def _regions(baked: BakedNote, groups: list[int]) -> Iterator[tuple[str, BakedClip, Opcodes]]:
    """Yield the file name suffix, audio and SFZ opcodes of an exported note, then of any release sample."""
    note, zone = baked.note, baked.note.zone
    shared: Opcodes = {
        "lokey": note.keys[0],
        "hikey": note.keys[-1],
        "lovel": note.velocities[0],
        "hivel": note.velocities[-1],
    }
    if zone["key_cents"] != 100:
        shared["pitch_keytrack"] = zone["key_cents"]
    if zone.round_robin[1] > 1:
        shared |= {"seq_length": zone.round_robin[1], "seq_position": zone.round_robin[0] + 1}
    if zone.random_range != (0, 1):
        shared |= {"lorand": zone.random_range[0], "hirand": zone.random_range[1]}
    for at, (velocity, weight) in enumerate(zip(note.velocities, baked.weights, strict=False)):
        if at % _CURVE_STEP == 0 or velocity in (note.velocity, note.velocities[-1]):
            shared[f"amp_velcurve_{velocity}"] = round(weight * (velocity / 127) ** 2, 4)
    body = shared | _playback_opcodes(baked.body, baked.body_release_s)
    if zone.is_release:
        body |= {"trigger": zone.trigger, "rt_decay": zone.rt_decay_db_s or None}
        body["rt_dead"] = None if zone.needs_sounding_note else "on"
    body["group"] = groups.index(zone.group) or None
    if zone.off_by:
        off_s = _RELEASE_SCALE * (baked.release_s or 0.0 if zone.off_by_release else zone["choke_s"])
        body |= {"off_by": groups.index(zone.off_by), "off_mode": "time", "off_time": off_s}
    yield "", baked.body, body
    if baked.tail:
        yield "-release", baked.tail, shared | _playback_opcodes(baked.tail, None) | {"trigger": "release"}


def _playback_opcodes(clip: BakedClip, release_s: float | None) -> Opcodes:
    """Return the opcodes for a clip's root, level, loop and envelope. `release_s=None` ignores note-off."""
    opcodes: Opcodes = {
        "pitch_keycenter": clip.key,
        "volume": clip.gain_db + _STEREO_DB * (len(clip.audio) - 1),
        "pan": round(100 * clip.pan, 1) or None,
        "loop_mode": "loop_continuous" if clip.loop else "one_shot" if release_s is None else "no_loop",
    }
    if clip.loop:
        opcodes |= {"loop_start": clip.loop[0], "loop_end": clip.loop[-1]}
    if clip.fade:
        decay_s = _RELEASE_SCALE * clip.fade.decay_s
        opcodes |= {"ampeg_hold": clip.fade.hold_s, "ampeg_decay": decay_s, "ampeg_sustain": 0}
    if release_s is not None:
        opcodes["ampeg_release"] = min(_RELEASE_SCALE * release_s, 100)
    return opcodes


def _format_line(header: str, opcodes: Opcodes) -> str:
    """Format an SFZ header and its opcodes as one line, leaving out those whose value is None."""
    words = (f"{name}={v:{'.4g' * isinstance(v, float)}}" for name, v in opcodes.items() if v is not None)
    return " ".join([f"<{header}>", *words])
