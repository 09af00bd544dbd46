"""Write the example songs.

A line of music is words such as `E4:1.5`: notes (joined by + for a chord, or - for a rest) and their beats.
A `/` before a note scoops up into it, and a `^` after its beats bends it up a tone and back.
"""

import math
import random
from pathlib import Path

import mido

from sampler.midi import parse_note, parse_program

BEAT = 480


class Piece:
    def __init__(self, name, bpm):
        self.name, self.tempo, self.parts, self.random = name, mido.bpm2tempo(bpm), [], random.Random(name)

    def part(self, program, volume, pan, reverb=50):
        channel = 9 if program == "drums" else len(self.parts)
        events = [(0, mido.MetaMessage("track_name", name=program.title()))]
        self.parts.append(events)

        def add(beat, kind, **fields):
            events.append((round(beat * BEAT), mido.Message(kind, channel=channel, **fields)))

        add(0, "program_change", program=0 if channel == 9 else parse_program(program))
        for control, value in ((7, volume), (10, pan), (91, reverb)):
            add(0, "control_change", control=control, value=value)
        return add

    def note(self, add, beat, key, beats, velocity):
        add(beat, "note_on", note=key, velocity=min(velocity + self.random.randint(-6, 6), 127))
        add(beat + beats, "note_off", note=key)

    def play(self, add, beat, line, velocity, hold=0.97, swell=False):
        for word in line.split():
            names, length = word.strip("/^").split(":")
            beats = float(length)
            for name in names.split("+") if names != "-" else ():
                self.note(add, beat, parse_note(name), beats * hold, velocity)
            for step in range(25):
                x = step / 24
                if word.startswith("/"):
                    add(beat + 0.3 * x, "pitchwheel", pitch=round(-5000 * (1 - x) ** 2))
                if word.endswith("^"):
                    add(
                        beat + 0.9 * beats * x,
                        "pitchwheel",
                        pitch=round(8191 * min(1.6 * math.sin(math.pi * x), 1)),
                    )
                if swell and beats >= 2:
                    add(
                        beat + beats * x,
                        "control_change",
                        control=11,
                        value=round(100 + 27 * math.sin(math.pi * x)),
                    )
            beat += beats

    def beat(self, add, start, bars, patterns):
        """Each pattern is a bar of sixteenths: x is a hit and o a soft one."""
        for bar in range(bars):
            for key, pattern in patterns.items():
                for step, mark in enumerate(pattern):
                    if mark != ".":
                        self.note(add, start + 4 * bar + step / 4, key, 0.2, 100 if mark == "x" else 58)

    def save(self):
        song = mido.MidiFile(ticks_per_beat=BEAT)
        song.add_track(self.name.title()).append(mido.MetaMessage("set_tempo", tempo=self.tempo))
        for events in self.parts:
            track, last = song.add_track(), 0
            for tick, message in sorted(events, key=lambda event: event[0]):
                track.append(message.copy(time=tick - last))
                last = tick
        song.save(Path(__file__).with_name(f"{self.name.replace(' ', '-')}.mid"))


def lantern():
    """A slow air in D minor, for cello and then flute, over harp and strings."""
    piece = Piece("lantern", 76)
    cello, flute = piece.part("cello", 112, 50), piece.part("flute", 92, 80, 70)
    harp, strings = piece.part("harp", 92, 38), piece.part("strings", 66, 72, 80)
    bass, drums = piece.part("contrabass", 80, 64), piece.part("drums", 78, 64)
    chords = {"Dm": "D3 A3 D4 F4", "Bb": "Bb2 F3 Bb3 D4", "F": "F3 A3 C4 F4", "C": "C3 G3 C4 E4"}
    chords |= {"Gm": "G2 D3 Bb3 D4", "A": "A2 E3 A3 C#4", "D": "D3 A3 D4 F#4"}
    changes = "Dm Bb " + "Dm Bb F C Gm Dm Bb A " + "Dm Bb F C Gm Dm Bb A D"
    for bar, name in enumerate(changes.split()):
        notes = chords[name].split()
        figure = (0, 1, 2, 3) if name == "D" else (0, 1, 2, 3, 2, 1, 2, 3)
        piece.play(harp, 4 * bar, " ".join(f"{notes[n]}:0.5" for n in figure), 78, hold=1.9)
        if bar >= 6:
            length = 8 if name == "D" else 4
            piece.play(strings, 4 * bar, f"{'+'.join(notes[1:])}:{length}", 72, swell=True)
            piece.play(bass, 4 * bar, f"{notes[0][:-1]}2:{length}", 76)
    air = "/A3:3 G3:0.5 A3:0.5 D4:2 C4:1 Bb3:1 A3:1.5 G3:0.5 F3:1 A3:1 G3:4 "
    air += "Bb3:1.5 C4:0.5 /D4:2 F4:1.5 E4:0.5 D4:1 A3:1 Bb3:1 D4:1 F4:1 E4:0.5 D4:0.5 /E4:2 C#4:2 "
    piece.play(
        cello,
        8,
        air + "D4:2 F3:2 F3:4 C4:2 A3:2 C4:2 E3:2 G3:4 A3:2 F3:2 D3:2 G3:2 A3:4 D3:8",
        92,
        swell=True,
    )
    answer = "/A5:3 G5:0.5 A5:0.5 D6:2 C6:1 Bb5:1 A5:1.5 G5:0.5 F5:1 A5:1 G5:4^ "
    piece.play(
        flute,
        40,
        answer + "Bb5:1.5 A5:0.5 G5:2 F5:1.5 E5:0.5 D5:2 D5:1 F5:1 G5:2 /E5:4 F#5:8",
        88,
        swell=True,
    )
    piece.beat(drums, 40, 8, {36: "x.........o.....", 37: "....o.......o...", 51: "o...o.o.o...o.o."})
    piece.beat(drums, 72, 1, {36: "x", 49: "o"})
    piece.save()


def night_bus():
    """A groove in E minor, with a guitar that bends."""
    piece = Piece("night bus", 104)
    guitar, keys = piece.part("overdriven guitar", 88, 76, 60), piece.part("electric piano 1", 88, 44)
    bass, organ = piece.part("electric bass (finger)", 108, 64, 10), piece.part("drawbar organ", 58, 88)
    drums = piece.part("drums", 104, 64, 30)
    riff = "E2:0.75 E2:0.25 -:0.5 G2:0.5 A2:0.75 B2:0.25 -:0.5 D2:0.5 "
    riff += "A1:0.75 A1:0.25 -:0.5 C#2:0.5 E2:0.75 G2:0.25 F#2:0.5 D2:0.5 "
    turn = "C2:1.5 C2:0.5 G2:1 C2:1 B1:1.5 B1:0.5 F#2:1 D#2:1 "
    piece.play(bass, 0, riff * 5 + turn + riff * 3 + turn + "E2:6", 100, hold=0.85)
    em, a, c, b = "G3+B3+D4+F#4", "G3+B3+C#4+F#4", "G3+B3+C4+E4", "A3+B3+D#4+G4"
    vamp, cadence = f"{em}:1.5 {em}:0.5 -:1.5 {em}:0.5 -:0.5 {a}:1.5 -:0.5 {a}:1.5 ", f"{c}:4 {b}:4 "
    piece.play(keys, 0, vamp * 5 + cadence + vamp * 3 + cadence + f"{em}:6", 80, hold=0.85)
    piece.play(organ, 48, "B4+E5:16 D5+G5:8 E5+G5:4 D#5+A5:4 E5+B5:6", 80)
    tune = (
        "-:1 B3:0.5 D4:0.5 E4:1 G4:1 A4:2^ G4:0.5 E4:1.5 -:1 B3:0.5 D4:0.5 E4:0.5 G4:0.5 E4:0.5 D4:0.5 /E4:4 "
    )
    tune += "-:1 G4:0.5 A4:0.5 /B4:1 D5:1 D5:2^ B4:0.5 A4:0.5 G4:1 "
    first, second = "A4:2^ G4:1 E4:1 /F#4:3 -:1 ", "/E5:2 G5:1 E5:1 A4:3^ D5:1 /E5:6"
    piece.play(guitar, 16, tune + first + tune + second, 100)
    groove = {36: "x..x....x.o.....", 38: "....x..o....x..o", 42: "x.o.x.o.x.o.x...", 46: "..............o."}
    for start, bars in ((0, 3), (16, 7), (48, 7)):
        piece.beat(drums, start, bars, groove)
        piece.beat(
            drums, start + 4 * bars, 1, {36: "x..x....x.......", 38: "....x..o.oxox.xx", 42: "x.o.x.o."}
        )
        piece.beat(drums, start + 4 * bars + 4, 1, {49: "x"})
    piece.beat(drums, 80, 1, {36: "x"})
    piece.save()


if __name__ == "__main__":
    lantern()
    night_bus()
