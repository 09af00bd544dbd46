"""Songs that bring their own DLS bank, in RMID and XMF files."""

import pytest

import sampler
from sampler import limits
from tests.dls_banks import dls, instrument, node, packed, region, riff, rmid, wide, xmf
from tests.helpers import cc, key_of, level_db, note, program, song, span

SONG = song(note(69, 0, 1.5))
BANK = dls(instrument(regions=[region(link=1)]))  # It plays an octave too high.


def key_heard(source, bank=None, **options):
    return key_of(span(sampler.render(source, bank, dry=True, **options), 1.1, 1.4))


@pytest.mark.parametrize(
    "data",
    [
        rmid(SONG, BANK),
        xmf(node(BANK), node(SONG)),
        xmf(node(SONG), node(BANK), version=1),
        xmf(packed(BANK), packed(SONG)),
        xmf(node(node(BANK), 1), packed(node(SONG), 1)),
        xmf(node(wide(32), reference=2), node(wide(32 + len(SONG)), reference=2), before=SONG + BANK),
        xmf(node(wide(32), reference=3), node(SONG), before=packed(BANK)),
    ],
    ids=["RMID", "mobile XMF", "XMF 1", "zlib", "folders", "by offset", "by another node"],
)
def test_a_song_plays_its_own_bank(data):
    assert key_heard(data) == pytest.approx(81, abs=0.02)


def test_a_songs_dls_bank_is_above_the_users_font_and_below_their_instruments(studio, organ):
    data, font = xmf(node(BANK), node(SONG)), studio.write("gm.dls", dls())
    assert [key_heard(data, font), key_heard(data, [font, organ])] == pytest.approx([81, 69], abs=0.02)


@pytest.mark.parametrize(("stored", "selected"), [(0, 0), (0, 1), (1, 1), (1, 2)])
def test_an_rmid_files_unstated_bank_offset_is_found(stored, selected):
    bank = dls(instrument(regions=[region(link=1)], bank=stored << 8))
    data = rmid(song(cc(0, selected), program(0), note(69, 0, 1.5)), bank)
    assert key_heard(data) == pytest.approx(81, abs=0.02)


def test_a_ringtones_vibrator_track_is_silent():
    midi = song(cc(0, 121), cc(32, 6), program(124), note(), note(channel=2, at=2))
    audio = sampler.render(xmf(node(BANK), node(midi)), dry=True, warn=(warnings := []).append)
    assert len(warnings) == 1 and 'not played: "phone vibrator"' in warnings[0]
    assert [key_of(span(audio, at, at + 0.9)) for at in (0, 2)] == [None, pytest.approx(81, abs=0.02)]


def test_the_parts_of_an_xmf_file_that_are_not_used_are_reported():
    songs = node(wide(32), reference=2), node(wide(32 + len(SONG)), reference=2)
    others = node(riff(b"RIFF", b"WAVE")), node(b"\5a.dls", reference=4), node(BANK), node(dls())
    loaded = sampler.load_song(xmf(*songs, *others, before=SONG + song(note(50), note(60))))
    assert loaded.notes.key.tolist() == [69] and loaded.soundfont == BANK
    for words in ("neither a song nor a bank", "in another file", "2 songs", "2 banks"):
        assert any(words in warning for warning in loaded.warnings), words


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (xmf(node(BANK), node(SONG))[:-9], "cut short"),
        (xmf(node(BANK)), "no MIDI song"),
        (xmf(node(BANK[:-100]), node(SONG)), "its DLS bank: .*cut short"),
        (xmf(node(b"not zlib", unpackers=b"\0\1\5")), "cannot be unpacked"),
        (xmf(node(SONG, unpackers=b"\1\0\1\x0d\2\5")), "encrypted"),
        (xmf(node(wide(32), reference=3), before=node(wide(32), reference=3)), "32 levels"),
        (xmf(*[node(b"")] * limits.XMF_NODES), "4,096 nodes"),
        (xmf(*[packed(bytes(2**20))] * 65), "limit of 64 MB"),
        (b"XMF_1.00" + b"\xff" * 99, "a number has no end"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_or_oversized_xmf_file_is_refused_by_name(studio, data, cause):
    with pytest.raises(sampler.SamplerError, match=rf"tone\.mxmf: .*{cause}"):
        sampler.render(studio.write("tone.mxmf", data))


def test_a_batch_finds_xmf_files(studio, cli):
    for name in ("a.xmf", "b.MXMF"):
        studio.write(f"songs/{name}", xmf(node(BANK), node(SONG)))
    assert cli("render", studio.folder / "songs", "-o", studio.folder / "out", "--jobs", 1).status == 0
    assert sorted(path.name for path in studio.folder.glob("out/*.wav")) == ["a.wav", "b.wav"]


def test_a_real_mobile_xmf_file_sounds_as_its_two_parts_do(corpus):
    whole = sampler.render(corpus / "dls/Leadsol.mxmf", dry=True)
    parts = sampler.render(corpus / "dls/Leadsol.mid", corpus / "dls/Leadsol.dls", dry=True)
    assert level_db(whole) > -40 and level_db(whole - parts) < -120
