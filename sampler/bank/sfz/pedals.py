"""The sustain and sostenuto pedals of an SFZ library, and the values from which they count as down.

In SFZ a pedal is down at any value over 0. But a real pedal sends every position, and seldom comes all the
way back between two chords, so most of its lifts would be missed. A library that takes the pedal for a plain
switch therefore gets MIDI's threshold. One that has its own plan for the pedal keeps SFZ's.
"""

from collections.abc import Sequence

from sampler.bank.model import Pedals
from sampler.bank.sfz.region import SfzRegion, control_for_sfz_cc
from sampler.midi import CC_COUNT, Control

_SFZ_DOWN_FROM = 0.5  # the default of `sustain_lo` and `sostenuto_lo`
_MIDI_DOWN_FROM = 64  # MIDI 1.0 turns its switch controllers on from this value
# Through these opcodes, a pedal that is partly down can damp a note that it still holds. The release time is
# not among them, since it acts only once the pedal counts as up.
_DAMPING_OPCODES = ("ampeg_hold", "ampeg_decay", "ampeg_sustain", "egN_timeN", "egN_levelN")


def find_pedals(regions: Sequence[SfzRegion]) -> list[Pedals]:
    """Return the pedals of each of a library's regions."""
    sustains = _find_pedal(regions, "sustain", Control.SUSTAIN)
    sostenutos = _find_pedal(regions, "sostenuto", Control.SOSTENUTO)
    return [Pedals(*sustain, *sostenuto) for sustain, sostenuto in zip(sustains, sostenutos, strict=True)]


def _find_pedal(regions: Sequence[SfzRegion], name: str, cc: int) -> list[tuple[int, float]]:
    """Return each region's control and threshold for the pedal `name`, whose usual controller is `cc`.

    The control is -1 for a region that ignores the pedal.
    """
    down_from = _SFZ_DOWN_FROM if any(_has_own_use(r, name, cc) for r in regions) else _MIDI_DOWN_FROM
    found = []
    for region in regions:
        is_used = region.get(f"{name}_sw") != "off" and region.trigger not in ("release_key", "control")
        control = control_for_sfz_cc(int(region.get(f"{name}_cc", cc)) % CC_COUNT)
        found.append((control if is_used else -1, region.get(f"{name}_lo", down_from)))
    return found


def _has_own_use(region: SfzRegion, name: str, cc: int) -> bool:
    """Return whether a region sets a pedal's threshold or controller, or responds to half pedal."""
    low, high = region.numbered("loccN").get(cc, 0), region.numbered("hiccN").get(cc, 127)
    return (
        f"{name}_lo" in region.plain
        or region.get(f"{name}_cc", cc) != cc
        or (0 < low < _MIDI_DOWN_FROM and high < 127)
        or any(opcode.cc == cc and opcode.base in _DAMPING_OPCODES for opcode in region.opcodes)
    )
