import numpy as np
import pytest

import sampler
from sampler.engine.sound import cache
from sampler.engine.sound.store import LruStore
from tests.helpers import RATE, bowed


@pytest.mark.parametrize(
    "settings", ["fit: sustain", "fit: decay", "formants: 1, dynamics: velocity, legato: true"]
)
def test_a_loaded_bank_keeps_its_sounds_and_earlier_songs_do_not_change_them(studio, monkeypatch, settings):
    path = studio.bank(bowed(), settings)
    bank, tune = sampler.load_bank(path), [(0, 0.5, 62, 90), (0.5, 1, 64, 90)]
    alone = sampler.render(tune, path, tsm="wsola")
    sampler.render([(0, 3, 62, 30), (3, 3.52, 64, 90)], bank, tsm="wsola")
    sampler.render(tune, bank, tsm="pv")
    assert np.array_equal(sampler.render(tune, bank, tsm="wsola"), alone)
    monkeypatch.setattr(cache, "make_sound", pytest.fail)
    assert np.array_equal(sampler.render(tune, bank, tsm="wsola"), alone)


def test_every_render_warns_of_a_cached_recordings_faults(studio):
    bank, warnings = sampler.load_bank(studio.bank(np.zeros(999), "tsm: none")), []
    for _ in range(2):
        sampler.render([(0, 1, 60, 90)], bank, warn=warnings.append)
    assert ["is silent" in warning for warning in warnings] == [True, True]


def test_a_full_store_drops_the_least_recently_used_value():
    store, made = LruStore(2, len), []
    for key in "abacab":
        store.get(key, lambda key=key: made.append(key) or key)
    assert made == list("abcb")


def test_an_evicted_sound_is_read_back_from_disk_and_not_made_again(studio, monkeypatch):
    path, tune = studio.bank(bowed(), "tsm: wsola"), [(4 * n, 4 * n + 1, 60 + n % 4, 90) for n in range(12)]
    wanted, made, make = sampler.render(tune, path), [], cache.make_sound
    monkeypatch.setattr(cache, "CAP_BYTES", 1000)
    monkeypatch.setattr(cache, "make_sound", lambda *args: made.append(1) or make(*args))
    assert (np.array_equal(sampler.render(tune, path), wanted), len(made)) == (True, 4)


def test_notes_that_share_a_tail_sound_as_they_do_alone(studio):
    bank, fixed = studio.bank(bowed(attack_s=0.3), "tsm: wsola, formants: 1"), {"dry": True, "gain_db": -6}
    short, long = (0, 0.12, 62, 90), (3, 5, 62, 90)
    alone, after = (sampler.render(tune, bank, **fixed)[3 * RATE :] for tune in ([long], [short, long]))
    assert after == pytest.approx(alone, abs=1e-5)
