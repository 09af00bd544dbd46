"""Saving a song as a MIDI file.

`tracks` lays out the messages of each `channel` and those of `sysex` on the ticks of a `clock`. The file is
then read back, and `losses` reports how it differs from the song.
"""

import io
from dataclasses import replace
from pathlib import Path

import mido

from sampler.errors import SamplerError, Warn, counted, log
from sampler.io.encoders import pack_chunk, pack_list
from sampler.io.files import PathLike, check_path
from sampler.io.writing import check_output, replacing
from sampler.song import Song, SongLike, load_song
from sampler.song.containers import unwrap
from sampler.song.saving.losses import find_losses
from sampler.song.saving.tracks import encode_song

_SUFFIXES = (".mid", ".midi", ".kar", ".rmi")
_MAX_CHANNEL = 4096  # 16 channels on each of 256 ports


def save_song(song: SongLike, path: PathLike, *, warn: Warn = log.warning) -> Path:
    """Write a song as a Standard MIDI File that renders as the song does.

    A song that was read from an undamaged file and has not been edited keeps that file's own messages, lyrics
    included. Any other song is written from its notes and curves, with its tracks, tempos, time signatures
    and loop. A detuned note is tuned by the MIDI Tuning Standard, which some other programs ignore.

    Parameters
    ----------
    song : Song, list of notes, path or another library's song
        The song, in any form that `load_song` takes.
    path : str or path
        The file to write, which ends in .mid, .midi, .kar or .rmi. Only the last can hold an embedded bank.
        An existing file is moved to NAME.bak, with a warning.
    warn : callable, optional
        A function that is told what the file cannot hold, such as the `gain_db` of a melodic note. By
        default, the `sampler` logger is.

    Returns
    -------
    Path
        The file.

    Raises
    ------
    SamplerError
        If the song cannot be read, or the path is not that of a MIDI file in a folder that exists.
    OutputError
        If the file cannot be written.

    Examples
    --------
    >>> import sampler
    >>> song = sampler.Song.from_notes([(0, 0.5, 60, 100), (0.5, 1.5, 64.25, 80)], program="cello")
    >>> saved = sampler.load_song(sampler.save_song(song, "tune.mid"))
    >>> saved.notes.key.tolist(), saved.notes.tune_cents.tolist(), str(saved.patches[0])
    ([60, 64], [0.0, 25.0], 'Cello')
    """
    check_path(path)
    if (suffix := Path(path).suffix.lower()) not in _SUFFIXES:
        raise SamplerError(f"{path}: a MIDI file's name ends in {', '.join(_SUFFIXES)}")
    if not callable(warn):
        raise SamplerError("warn must be a function")
    check_output(path)
    data, changes = _file_for(load_song(song), suffix == ".rmi")
    with replacing(path, warn) as temporary:
        temporary.write_bytes(data)
    for change in changes:
        warn(f"{path}: {change}")
    return Path(path)


def _file_for(song: Song, as_rmid: bool) -> tuple[bytes, list[str]]:
    """Return the bytes of the file that holds a song best, and a message for each change that it makes."""

    def finish(data: bytes, wanted: Song) -> tuple[bytes, list[str]]:
        data = _wrap_rmid(data, song) if as_rmid else data
        return data, [f"the file cannot hold {loss}" for loss in find_losses(wanted, load_song(data))]

    original = unwrap(song.origin.data, lambda _: None)[0] if song.origin else b""
    kept, is_readable = finish(original, song) if original else None, _is_readable(original)
    if kept and not kept[1] and is_readable:
        return kept
    # A damaged file is written anew, so that other programs can read it, unless that would lose more.
    spread = _without_nested_notes(song)
    data, changes = finish(encode_song(spread), spread)
    if moved := int((spread.notes.channel != song.notes.channel).sum()):
        changes.append(f"moved {counted(moved, 'note')} to another port, as a longer note holds the same key")
    return kept if kept and len(kept[1]) < len(changes) + is_readable else (data, changes)


def _is_readable(data: bytes) -> bool:
    """Return whether mido, which repairs nothing, can read a MIDI file."""
    try:
        mido.MidiFile(file=io.BytesIO(data))
    except Exception:  # It has no exception type of its own.
        return False
    return True


def _without_nested_notes(song: Song) -> Song:
    """Return the song with each note that lies inside a longer one of its key moved to another port.

    A note-off ends the oldest note of its key, so one channel cannot hold the two. The note keeps its channel
    within the port, so a program that ignores ports still plays it on the right instrument.
    """
    channels, step = song.notes.channel.copy(), 16 * ((int(song.notes.channel.max(initial=1)) + 15) // 16)
    latest_s: dict[tuple[int, int], float] = {}  # the last time that each key of each channel goes up
    curves, fields = dict(song.curves), (song.notes[name].tolist() for name in ("channel", "key", "key_up_s"))
    for index, (own, key, up_s) in enumerate(zip(*fields, strict=True)):
        choices = () if own in song.mpe_channels else range(own, _MAX_CHANNEL + 1, step)
        channel = channels[index] = next((c for c in choices if latest_s.get((c, key), 0) <= up_s), own)
        if channel != own and (channel, key) not in latest_s:
            curves |= {(channel, control): curve for (n, control), curve in song.curves.items() if n == own}
        latest_s[channel, key] = up_s
    notes = song.notes.copy()
    notes.channel = channels
    return replace(song, notes=notes, curves=curves)


def _wrap_rmid(data: bytes, song: Song) -> bytes:
    """Return an RMID file that holds the MIDI file `data`, and the song's embedded bank if it has one."""
    offset = pack_list(b"INFO", {b"DBNK": song.soundfont_bank.to_bytes(2, "little")})
    bank = offset + song.soundfont if song.soundfont else b""
    return pack_chunk(b"RIFF", b"RMID" + pack_chunk(b"data", data) + bank)
