"""The song objects of other libraries."""

import io

import pretty_midi
import pytest

import sampler
from tests.helpers import cc, note, program, song

READERS = {
    "pretty_midi": lambda data: pretty_midi.PrettyMIDI(io.BytesIO(data)),
    "symusic": lambda data: pytest.importorskip("symusic").Score.from_midi(data),
}
BANK_SELECTS = {
    "at the start": cc(0, 8) + program(4),
    "after a pause": cc(0, 8, 0.5) + cc(32, 0, 0.51) + program(4, 0.52),
    "GM2": cc(0, 121) + cc(32, 8) + program(4),
    "between notes": program(4) + note(60, 0, 0.3) + cc(0, 8, 0.5) + program(4, 0.5),
}


@pytest.mark.parametrize("library", READERS)
@pytest.mark.parametrize("events", BANK_SELECTS)
def test_a_bank_select_chooses_the_same_patches_as_in_the_file(library, events):
    data = song(BANK_SELECTS[events], note(62, 1))
    from_file, from_object = (
        [loaded.patches[index] for index in loaded.notes.patch]
        for loaded in map(sampler.load_song, (data, READERS[library](data)))
    )
    assert from_object == from_file
    assert (from_object[-1].program, from_object[-1].variation) == (4, 8)
