"""Laying out a song's messages in the tracks of a MIDI file."""

import io
from collections.abc import Iterator

import numpy as np
from mido import MetaMessage, MidiFile, MidiTrack

from sampler.song.effects import EffectState
from sampler.song.model import Song
from sampler.song.saving import sysex
from sampler.song.saving.channel import ChannelWriter, Rank, TimedMessage, mpe_zones
from sampler.song.saving.clock import TickClock, choose_clock

_MAX_DELTA_TICKS = 2**28 - 1  # the largest variable-length quantity
_MAX_TRACKS = 2**15 - 1  # mido writes their number with a sign


def encode_song(song: Song) -> bytes:
    """Return a song as the bytes of a format 1 MIDI file, with its tracks, tempos and time signatures."""
    clock, zones = choose_clock(song), mpe_zones(song)
    track_of_note = np.clip(song.notes.track, 1, _MAX_TRACKS) - 1
    channels = {*song.notes.channel.tolist(), *zones}
    ports = sorted({(channel - 1) // 16 for channel in channels})
    events = list(_song_messages(song, clock, ports))
    # An MPE manager passes its messages on, so it must come before the members that override them.
    for channel in sorted(channels, key=lambda channel: (channel not in zones, channel)):
        events += ChannelWriter(song, channel, clock, track_of_note, zones).messages()
    events.sort(key=lambda event: event[:3])
    end = max([clock.tick(song.length_s), *(event.tick for event in events[-1:])])
    events.append(TimedMessage(end, 0, Rank.SETUP, 0, MetaMessage("end_of_track")))

    count = min(max(len(song.track_names), int(track_of_note.max(initial=0)) + 1), _MAX_TRACKS)
    tracks, last_tick, last_port = [MidiTrack() for _ in range(count)], [0] * count, [-1] * count
    for track, name in zip(tracks, song.track_names, strict=False):
        track += [MetaMessage("track_name", name=name)] * bool(name)
    for tick, index, _, port, message in events:
        if any(ports) and not message.is_meta and last_port[index] != port:
            tracks[index].append(MetaMessage("midi_port", port=port))
            last_port[index] = port
        gaps, message.time = divmod(tick - last_tick[index], _MAX_DELTA_TICKS)
        tracks[index] += [*(MetaMessage("text", time=_MAX_DELTA_TICKS) for _ in range(gaps)), message]
        last_tick[index] = tick
    file = io.BytesIO()
    MidiFile(type=1, ticks_per_beat=clock.division, charset="utf-8", tracks=tracks).save(file=file)
    return file.getvalue()


def _song_messages(song: Song, clock: TickClock, ports: list[int]) -> Iterator[TimedMessage]:
    """Yield the first track's messages that belong to no channel."""

    def at(time_s: float, message: object, port: int = 0) -> TimedMessage:
        return TimedMessage(clock.tick(time_s), 0, Rank.SETUP, port, message)

    yield from (at(0, sysex.reset(song.standard), port) for port in ports if song.standard)
    for time_s, _, tempo in clock.changes[1:]:
        yield at(time_s, MetaMessage("set_tempo", tempo=tempo))
    for time_s, (numerator, denominator) in song.metres:
        yield at(time_s, MetaMessage("time_signature", numerator=numerator, denominator=denominator))
    if song.loop_start_s or song.loop_end_s is not None:
        yield at(song.loop_start_s, MetaMessage("marker", text="loopStart"))
    if song.loop_end_s is not None:
        yield at(song.loop_end_s, MetaMessage("marker", text="loopEnd"))
    state = EffectState()
    for time_s, settings in song.effects:
        yield from (at(time_s, message) for message in sysex.effect_changes(state, settings))
