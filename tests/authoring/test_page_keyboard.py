"""The MIDI inputs of a bank's page."""

from sampler.cli import main
from tests.authoring.test_page import expect_peaks
from tests.browser import opened
from tests.helpers import hz, sine

TWO_KEYBOARDS = """
window.ports = ["a", "b"].map((id) => ({id, name: id, state: "connected"}));
window.access = {inputs: new Map(ports.map((port) => [port.id, port]))};
navigator.requestMIDIAccess = async () => access;
"""


def test_an_unplugged_keyboard_lets_go_of_its_own_keys_pedal_and_bend(studio):
    def send(port, *message):
        page.evaluate("([port, data]) => ports[port].onmidimessage({data})", [port, message])

    bank = studio.bank(sine(), "tsm: none", "root: 69, keys: 69-81, loop_end_s: 1")
    assert main(["bank", "page", str(bank), "-o", str(studio.folder / "out")]) == 0
    with opened(studio.folder / "out/index.html", 1200, TWO_KEYBOARDS) as page:
        page.get_by_role("button", name="Connect MIDI").click()
        page.get_by_role("button", name="MIDI: a, b").wait_for()
        for message in ((0x90, 69, 99), (0xB0, 64, 127), (0x90, 76, 99), (0x80, 76, 0), (0xE0, 0, 0)):
            send(0, *message)
        send(1, 0x90, 81, 99)
        expect_peaks(page, hz(67), hz(74), hz(79))
        page.evaluate("ports[0].state = 'disconnected'; access.onstatechange()")
        expect_peaks(page, hz(81))
        page.evaluate("access.inputs.delete('b'); access.onstatechange()")
        expect_peaks(page)
