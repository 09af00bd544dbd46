"""Measure how closely our renders of SFZ instruments agree with sfizz's, on slurs, repeats and pedal.

usage: python benchmarks/sfz_agreement.py FILE.sfz...
"""

import sys
import time
from pathlib import Path

import mido
import numpy as np
import pysfizz
from agreement import FRAME, RATE, difference_db
from common import print_row

import sampler

BLOCK = 441  # the frames that sfizz renders at a time
SLOT_S = 6  # the time that each phrase is given, with its release


def note_events(*rows):
    """Turn rows of (start in s, length in s, scale step, velocity) into note-on and note-off events.

    An event is (time in s, kind, number, value). A note-off is a note event with a velocity of 0.
    """
    return [
        (at + length * (not on), "note", step, velocity * on)
        for at, length, step, velocity in rows
        for on in (1, 0)
    ]


PHRASES = {
    "detached": note_events(*((0.1 + 0.7 * n, 0.5, n, 40 + 20 * n) for n in range(5))),
    "slurs": note_events(*((0.1 + 0.5 * n, 0.55, step, 90) for n, step in enumerate((0, 1, 2, 4, 3, 1)))),
    "repeats": note_events(*((0.1 + 0.25 * n, 0.2, 2, 70 + 5 * n) for n in range(10))),
    "pedal": [
        (0.05, "pedal", 64, 127),
        *note_events(*((0.1 + 0.4 * n, 0.2, step, 80) for n, step in enumerate((0, 2, 4, 2, 0, 2)))),
        (3.2, "pedal", 64, 0),
    ],
}


def phrase_events(keys):
    """Return all the phrases one after another as (frame, MIDI message), with scale step n on `keys[n]`."""
    events = [
        (
            round((SLOT_S * slot + at) * RATE),
            mido.Message("note_on", note=keys[number], velocity=value)
            if kind == "note"
            else mido.Message("control_change", control=number, value=value),
        )
        for slot, phrase in enumerate(PHRASES.values())
        for at, kind, number, value in phrase
    ]
    return sorted(events, key=lambda event: event[0])


def render_with_sampler(bank, events):
    """Render (frame, MIDI message) events with sampler, without effects, and pad the end with silence."""
    waits = np.diff([0, *(frame for frame, _ in events)]).tolist()
    track = mido.MidiTrack(message.copy(time=wait) for wait, (_, message) in zip(waits, events, strict=True))
    song = mido.MidiFile(ticks_per_beat=RATE // 2, tracks=[track])
    audio = sampler.render(song, bank, dry=True, gain_db=-30, warn=lambda _: None) * 10**1.5
    return np.pad(audio, ((0, SLOT_S * RATE), (0, 0)))


def render_with_sfizz(path, events):
    """Render (frame, MIDI message) events with sfizz, on the SFZ file at `path`."""
    peer, blocks, waiting = pysfizz.Synth(RATE, BLOCK), [], events[::-1]
    peer.load_sfz_file(path)
    synth = peer._synth
    synth.set_num_voices(256)
    for origin in range(0, SLOT_S * len(PHRASES) * RATE, BLOCK):
        while waiting and waiting[-1][0] < origin + BLOCK:
            frame, message = waiting.pop()
            send = synth.cc if message.is_cc() else synth.note_on if message.velocity else synth.note_off
            send(frame - origin, *message.bytes()[1:])
            # sfizz loads samples in the background, and cuts a note short if its sample is not ready.
            time.sleep(0.1)
        blocks.append(np.column_stack(synth.render_block()))
    return np.concatenate(blocks)


def levels_db(audio):
    """Return the level of each 100 ms of stereo audio, in dB."""
    return 10 * np.log10((audio.reshape(-1, 2 * FRAME).astype(float) ** 2).mean(axis=1) + 1e-20)


def main():
    """Print each instrument's mean level difference for each phrase, and its third-octave difference."""
    print_row("Instrument", *PHRASES, "third octaves")
    for path in map(Path, sys.argv[1:]):
        bank = sampler.load_bank(path)
        played = sorted(
            {key for zone in bank.instruments[0].zones if zone.trigger != "control" for key in zone.keys}
        )
        played = [key for key in played if key not in bank.instruments[0].switches]
        middle = played[max(len(played) // 2 - 4, 0) :]
        events = phrase_events([middle[step % len(middle)] for step in (0, 2, 4, 5, 7)])
        wanted = render_with_sfizz(path, events)
        got = render_with_sampler(bank, events)[: len(wanted)]
        errors, heard = levels_db(got) - levels_db(wanted), levels_db(wanted) > levels_db(wanted).max() - 40
        errors = np.where(heard, np.abs(errors - np.median(errors[heard])), np.nan)
        print_row(
            path.stem, *np.nanmean(errors.reshape(len(PHRASES), -1), axis=1), difference_db(got, wanted)
        )


if __name__ == "__main__":
    main()
