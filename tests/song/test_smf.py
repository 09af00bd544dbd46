"""Parsing Standard MIDI Files, both valid and damaged."""

import io
import struct

import mido
import numpy as np
import pytest

import sampler
from sampler.song.smf import read_events, read_midi_file
from tests.helpers import chunk, note, peak_hz, smf, song
from tests.soundfonts import soundfont

FIRST, SECOND, END = "00 903c40  64 803c00 ", "00 903e40  64 803e00 ", "00 ff2f00"
GOOD = smf(FIRST + SECOND + END)
HEADER = GOOD[:14]


def with_length(length):
    return HEADER + b"MTrk" + struct.pack(">I", length) + GOOD[22:]


DAMAGE = {
    "running status across a meta event": (
        smf("00 903c40 64 3c00  00 ff0101 41  00 3e40 64 3e00" + END),
        "running",
    ),
    "running status across SysEx": (smf("00 903c40 64 3c00  00 f002 7df7  00 3e40 64 3e00" + END), "running"),
    "a key signature of 20 sharps": (smf("00 ff5902 1405" + FIRST + SECOND + END), "key signature"),
    "a tempo of zero": (smf("00 ff5103 000000" + FIRST + SECOND + END), "tempo"),
    "a velocity of 200": (smf("00 903cc8 64 803c00" + SECOND + END), "over 127"),
    "stray system bytes": (
        smf("00 f8  00 f2 0102  00 f1 7f  00 fe" + FIRST + SECOND + END),
        "system messages",
    ),
    "no end-of-track": (smf(FIRST + SECOND), "no end-of-track"),
    "an early end-of-track": (smf(FIRST + END + SECOND + END), "goes on after"),
    "a track length too small": (with_length(5), "wrong length"),
    "a track length too large": (with_length(2**32 - 1), "wrong length"),
    "a length that swallows the next track": (
        smf("", "")[:14] + chunk(bytes.fromhex(FIRST + END) + chunk("64" + SECOND[2:] + END)),
        "wrong length",
    ),
    "too many tracks counted": (smf("", "", "")[:14] + GOOD[14:], "counts 3 tracks"),
    "too few tracks counted": (
        HEADER + chunk(FIRST + END) + chunk("64" + SECOND[2:] + END),
        "counts 1 track",
    ),
    "an unknown format": (smf(FIRST + SECOND + END, kind=3), "played as format 1"),
    "two tracks in format 0": (smf(FIRST + END, "64" + SECOND[2:] + END, kind=0), "played as format 1"),
    "an unknown chunk": (HEADER + chunk("010203", b"XFIH") + GOOD[14:], "XFIH"),
    "a MacBinary header": (bytes(128) + GOOD, "128 bytes before"),
    "bytes after the end": (GOOD + b"\x1a" * 20, "20 bytes after"),
    "a truncated file": (GOOD[:-3], "cut short"),
}


@pytest.mark.parametrize(("data", "warning"), DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_file_plays_and_says_what_was_repaired(data, warning):
    loaded = sampler.load_song(data)
    assert loaded.notes[["key", "start_s", "end_s"]].tolist() == [(60, 0, 0.1), (62, 0.1, 0.2)]
    assert any(warning in text for text in loaded.warnings)


def test_running_status_keeps_its_channel():
    loaded = sampler.load_song(smf("00 953c40  64 3c00  00 3e40  64 3e00" + END))
    assert loaded.notes[["key", "channel", "end_s"]].tolist() == [(60, 6, 0.1), (62, 6, 0.2)]


def test_a_valid_file_has_no_warnings():
    assert sampler.load_song(GOOD).warnings == ()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"hello", "not a MIDI"),
        (GOOD[:9], "header"),
        (HEADER, "no tracks"),
        (smf(END, division=0), "zero"),
    ],
)
def test_an_unusable_file_is_refused_with_its_name_and_the_cause(studio, data, cause):
    with pytest.raises(sampler.SamplerError, match=rf"bad\.mid: .*{cause}"):
        sampler.load_song(studio.write("bad.mid", data))


def test_an_rmid_file_plays_its_own_soundfont():
    data = song(note(69))
    body = b"RMIDdata" + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)
    body += soundfont({(0, 0): [{"coarse": 12, "mode": 1, "sample": 0}]})
    assert peak_hz(sampler.render(b"RIFF" + struct.pack("<I", len(body)) + body)) == pytest.approx(882, abs=1)


@pytest.mark.parametrize(
    ("name", "encoding"), [("Flûte", "utf-8"), ("Flûte à bec", "cp1252"), ("ピアノ", "cp932")]
)
def test_track_names_are_read_in_any_encoding(name, encoding):
    text = name.encode(encoding)
    assert sampler.load_song(smf(f"00 ff03{len(text):02x}{text.hex()}" + END)).track_names == (name,)


@pytest.mark.parametrize(
    ("division", "seconds"), [(0xE728, 0.1), (0xE364, 100 / 2997.003), (32767, 50 / 32767)]
)
def test_smpte_and_fine_divisions(division, seconds):
    assert sampler.load_song(smf(FIRST + END, division=division)).length_s == pytest.approx(seconds)


def test_a_tempo_in_any_track_applies_to_all_tracks():
    loaded = sampler.load_song(smf(FIRST + SECOND + END, "64 ff5103 0f4240" + END))
    assert loaded.notes.end_s == pytest.approx([0.1, 0.3])


def test_format_2_tracks_follow_each_other():
    assert sampler.load_song(smf(FIRST + END, SECOND + END, kind=2)).notes.start_s == pytest.approx([0, 0.1])


def test_each_port_has_its_own_channels():
    loaded = sampler.load_song(smf("00 c028" + FIRST + END, "00 ff2101 01" + FIRST + "00 992440" + END))
    assert [(n.channel, *loaded.patches[n.patch]) for n in loaded.notes] == [
        (1, 40, 0, False),
        (17, 0, 0, False),
        (26, 0, 0, True),
    ]


def test_a_mido_file_is_a_song():
    assert sampler.load_song(mido.MidiFile(file=io.BytesIO(GOOD))).notes.key.tolist() == [60, 62]


def test_every_file_that_mido_accepts_reads_the_same(corpus, installed):
    folders = (corpus, installed("/usr/share/games/openttd/baseset/openmsx"))
    compared = 0
    for path in (p for folder in folders for p in folder.rglob("*") if p.suffix in (".mid", ".kar")):
        try:
            theirs = mido.MidiFile(path)
        except (OSError, EOFError, ValueError, KeyError, mido.KeySignatureError):
            continue
        tracks = read_midi_file(path.read_bytes(), print).tracks
        for data, track in zip(tracks, theirs.tracks, strict=True):
            ticks = np.cumsum([message.time for message in track])
            wanted = [
                (t, *[*m.bytes(), 0][:3])
                for t, m in zip(ticks, track, strict=True)
                if hasattr(m, "channel") and not m.is_meta
            ]
            assert [
                (e.tick, e.status, e.first, e.second) for e in read_events(data, 1, print) if e.status < 0xF0
            ] == wanted, path
        if theirs.type != 2:
            assert sampler.load_song(path).length_s == pytest.approx(theirs.length), path
        compared += 1
    assert compared > 90
