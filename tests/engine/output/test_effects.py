"""The reverb presets, impulse responses from files, and the effect settings that songs send."""

import tracemalloc

import numpy as np
import pytest
import scipy.signal

import sampler
from sampler.dsp.convolution import Convolver
from sampler.engine.options import REVERBS, Options
from sampler.engine.output.effects import Effects
from sampler.live.stream import SongStream
from tests.helpers import RATE, cc, clicks_db, hit, level_db, note, pitch_curve, song, span, sysex

DECAY_S = {"room": 1.7, "chamber": 0.9, "hall": 2.4, "church": 4.5, "plate": 1.3}  # as the manual has them
WET = {"dry": False}


def gs(address, value, at=0.0):
    return sysex(f"411042124001{address:02x}{value:02x}00", at)


def xg(address, *values):
    return sysex(f"43104c0201{address:02x}{bytes(values).hex()}")


def response(*events, rate=RATE, **options):
    """Return the reverb's stereo impulse response, as a song's events and the options set it."""
    buses = np.zeros((4, 2 ** (8 * rate).bit_length()), np.float32)
    buses[2, 0] = 1
    changes = sampler.load_song(song(*events)).effects
    Effects(changes, Options(rate, **options), None, buses.shape[1]).add_to(buses)
    return buses[:2]


def decay_s(audio, low_hz=350, high_hz=1400, rate=RATE):
    """Return the reverberation time of a band, from the fall between 5 and 35 dB as ISO 3382 does."""
    band = scipy.signal.sosfilt(
        scipy.signal.butter(4, (low_hz, high_hz), "band", fs=rate, output="sos"), audio
    )
    curve = 10 * np.log10(np.cumsum((band**2).sum(axis=0)[::-1])[::-1] + 1e-30)
    falling = np.flatnonzero((curve < curve[0] - 5) & (curve > curve[0] - 35))
    return -60 / np.polyfit(falling / rate, curve[falling], 1)[0]


@pytest.mark.parametrize("rate", [16_000, RATE, 96_000])
@pytest.mark.parametrize("name", REVERBS)
def test_each_preset_has_its_documented_decay_time(name, rate):
    assert decay_s(response(reverb=name, rate=rate), rate=rate) == pytest.approx(DECAY_S[name], rel=0.1)


@pytest.mark.parametrize("name", REVERBS)
def test_each_preset_becomes_dense_and_wide_without_flutter(name):
    left, right = response(reverb=name)[:, RATE // 5 : RATE * 3 // 5] * np.logspace(
        0, 1.2 / DECAY_S[name], 17_640
    )
    frames = left.reshape(20, -1)
    # In Gaussian noise, 32% of the samples lie beyond one standard deviation (Abel and Huang, 2006).
    assert (np.abs(frames) > frames.std(axis=1, keepdims=True)).mean(axis=1).min() > 0.27
    echoes = scipy.signal.correlate(left, left)[len(left) + 100 :] / (left @ left)
    assert (np.abs(echoes).max() < 0.25, abs(np.corrcoef(left, right)[0, 1]) < 0.1) == (True, True)


def test_the_presets_differ_in_their_first_reflection_and_damping():
    responses = [response(reverb=name) for name in ("plate", "chamber", "hall", "room", "church")]
    first_ms = [np.argmax(np.abs(audio[0]) > np.abs(audio).max() / 10) * 1000 / RATE for audio in responses]
    treble = [decay_s(audio, 5600, 11_000) / decay_s(audio) for audio in responses]
    assert np.diff(first_ms).min() > 2
    assert treble[0] > 0.85 > 0.7 > treble[1] > treble[2] > treble[4]


@pytest.mark.parametrize(("block", "length"), [(256, 1), (256, 256), (256, 1500), (2**15, 100_000)])
def test_convolution_matches_scipy(block, length):
    random = np.random.default_rng(0)
    impulse, signal = (random.standard_normal(size, np.float32) for size in ((2, length), 9 * block))
    signal[block : 3 * block] = 0
    convolve = Convolver(impulse, block)
    blocks = [convolve(part) for part in signal.reshape(-1, block)]
    while convolve.ringing:
        blocks.append(convolve(np.zeros(block, np.float32)))
    wanted = scipy.signal.fftconvolve(signal[None].astype(float), impulse, axes=1)
    assert level_db((np.hstack(blocks)[:, : wanted.shape[1]] - wanted).T) - level_db(wanted.T) < -120


def test_convolution_needs_no_more_memory_for_a_longer_stream():
    convolve, sizes = Convolver(np.ones((2, 5000), np.float32), 1024), []
    tracemalloc.start()
    for _ in range(300):
        convolve(np.ones(1024, np.float32))
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < 1.5 * sizes[20]


@pytest.mark.parametrize("rate", [RATE, 22_050])
def test_a_file_is_convolved_with_the_song(studio, organ, play, rate):
    impulse = np.stack([hit(4, 1), hit(4, 2)], axis=1)
    events = cc(91, 127), note(60, 0, 0.3), note(67, 3, 0.5)
    dry = play(organ, *events, end=8).astype(float)
    if rate != RATE:
        impulse = scipy.signal.sosfilt(scipy.signal.butter(8, 0.2, output="sos"), impulse, axis=0)
    path = studio.record("cave.wav", impulse[:: RATE // rate], rate)
    wet = play(organ, *events, end=8, reverb=path, **WET)[: len(dry)] - dry
    wanted = scipy.signal.fftconvolve(dry[:, :1], impulse, axes=0)[: len(dry)]
    wanted *= (wet * wanted).sum() / (wanted**2).sum()
    assert level_db(wet - wanted) - level_db(wet) < (-90 if rate == RATE else -40)


@pytest.mark.parametrize(
    ("audio", "cause"),
    [(np.zeros(100), "is silent"), (np.ones(31 * RATE), "at most 30 s"), (None, "no such file")],
)
def test_a_bad_impulse_response_is_refused(studio, audio, cause):
    path = studio.folder / "cave.wav" if audio is None else studio.record("cave.wav", audio)
    with pytest.raises(sampler.SamplerError, match=f"cave.wav: .*{cause}"):
        sampler.render(song(note()), reverb=path)


def test_a_misspelt_room_and_a_dry_room_are_refused():
    with pytest.raises(sampler.SamplerError, match='did you mean "hall"'):
        Options(reverb="hal")
    with pytest.raises(sampler.SamplerError, match="dry turns the reverb off"):
        Options(reverb="hall", dry=True)


def test_a_room_for_a_song_that_sends_it_nothing_gets_a_warning(organ, play):
    warnings = []
    play(organ, cc(91, 0), note(), reverb="hall", warn=warnings.append, **WET)
    play(organ, cc(91, 0), cc(91, 9, 0.5), note(), reverb="hall", warn=pytest.fail, **WET)
    play(organ, note(), cc(91, 0, 1.5), reverb="hall", warn=pytest.fail, **WET)
    play(organ, xg(0, 0, 0), note(), reverb_db=0, warn=pytest.fail, **WET)
    play(organ, gs(0x33, 0), note(), reverb="hall", warn=warnings.append, **WET)
    assert ["no reverb is heard" in warning for warning in warnings] == [True, True]


@pytest.mark.parametrize("name", REVERBS)
def test_under_every_room_stems_add_up_and_a_loop_is_seamless(organ, play, name):
    def bar(at):
        return note(60, at, 0.9, 90) + note(67, at + 1, 1, 90, channel=2)

    parts = sampler.render_parts(song(bar(0)), organ, loop=True, reverb=name, gain_db=-6)
    written_out = play(organ, *(bar(2 * n) for n in range(7)), reverb=name, **WET)
    assert level_db(sum(parts.stems.values()) - parts.mix) < -120
    assert level_db(parts.mix - span(written_out, 10, 12)) < -100


def test_play_has_the_same_room_as_render(organ):
    options = {"reverb": "church", "reverb_db": 6, "gain_db": -12}
    stream = np.concatenate(list(SongStream(song(note()), organ, Options(**options)).blocks()))
    rendered = sampler.render(song(note()), organ, **options)
    assert [level_db(span(stream, s, s + 1)) for s in range(3)] == pytest.approx(
        [level_db(span(rendered, s, s + 1)) for s in range(3)], abs=0.05
    )


@pytest.mark.parametrize(
    ("events", "seconds"),
    [
        (gs(0x30, 0), 1.1),
        (gs(0x30, 4), 1.8),
        (gs(0x30, 4) + gs(0x34, 92), 3.6),
        (gs(0x34, 36), 0.9),
        (gs(0x30, 4) + sysex("4110421240007f0041"), 1.7),
        (xg(0, 1, 0), 2.4),
        (xg(0, 4, 0) + xg(2, 27), 3.0),
        (sysex("7f7f040501010101010000"), 1.1),
        (sysex("7f7f040501010101010128"), 1.0),
    ],
    ids=[
        "GS room",
        "GS hall",
        "GS time",
        "time alone",
        "reset",
        "XG hall",
        "XG time",
        "GM2 type",
        "GM2 time",
    ],
)
def test_a_song_chooses_its_reverb(events, seconds):
    assert decay_s(response(events)) == pytest.approx(seconds, rel=0.08)


def test_a_song_chooses_its_reverb_level_unless_a_flag_does():
    usual = level_db(response().T)
    assert not response(gs(0x33, 0)).any()
    assert not response(xg(0, 0, 0)).any()
    assert level_db(response(xg(0x0C, 32)).T) - usual == pytest.approx(-6, abs=0.1)
    assert level_db(response(gs(0x33, 0), reverb_db=-3).T) - usual == pytest.approx(-3, abs=0.1)
    assert np.array_equal(response(gs(0x30, 0), gs(0x34, 127), reverb="plate"), response(reverb="plate"))


def test_the_panning_delay_of_gs_alternates_its_echoes():
    left, right = response(gs(0x30, 7))
    assert (left.argmax() / RATE, right.argmax() / RATE) == pytest.approx((0.22, 0.44))


def test_a_change_of_reverb_waits_for_its_time_and_leaves_no_click(organ, play):
    held = cc(91, 127) + note(60, 0, 4)
    plain, changed = (play(organ, held, more, **WET) for more in ([], gs(0x30, 5, 2) + gs(0x33, 20, 3)))
    assert level_db(span(changed, 0, 1.9) - span(plain, 0, 1.9)) < -120
    assert level_db(span(changed, 2.5, 3) - span(plain, 2.5, 3)) > -50
    assert clicks_db(span(changed, 1, 3.8) * np.hanning(123_480)[:, None], 3000) < -70
    later = play(organ, held, gs(0x33, 0, 1), start_s=2, **WET)
    assert level_db(span(later, 0, 2) - span(play(organ, held, start_s=2), 0, 2)) < -120


@pytest.mark.kernels
def test_a_song_chooses_its_chorus(organ, play):
    def wet(*events):
        held = cc(91, 0), cc(93, 127), note(69, 0, 6)
        return span(play(organ, *held, *events, **WET), 0.5, 5.5) - span(play(organ, *held), 0.5, 5.5)

    def wavering(audio):
        return np.median(np.abs(pitch_curve(audio[:, 0], 440)))

    usual = wet()
    assert (wet(gs(0x3A, 0)).any(), wet(xg(0x20, 0, 0)).any()) == (False, False)
    assert level_db(wet(xg(0x2C, 32))) - level_db(usual) == pytest.approx(-6, abs=0.1)
    assert wavering(wet(gs(0x38, 6))) < wavering(usual) / 5 < wavering(wet(gs(0x38, 1))) / 10
    for value in (0, 127):  # the extremes of delay, rate and depth
        assert (
            np.abs(wet(*(gs(address, value) for address in (0x3C, 0x3D, 0x3E)))).max()
            < 4 * np.abs(usual).max()
        )


@pytest.mark.parametrize("rate", [22_050, 48_000])
def test_the_chorus_delays_by_about_9_to_21_ms_at_any_rate(studio, play, rate):
    bank = studio.bank(np.hanning(20), "tsm: none")
    events = cc(91, 0), cc(93, 127), note(69, 0, 0.1)
    wet, dry = (play(bank, *events, rate=rate, dry=is_dry)[: rate // 10] for is_dry in (False, True))
    echoes = np.abs(wet - dry).max(axis=1)
    delays_ms = 1000 * np.flatnonzero(echoes > echoes.max() / 10) / rate
    assert 8.5 < delays_ms[0] < 13.5 < 16.5 < delays_ms[-1] < 22
