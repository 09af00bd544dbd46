"""MIDI's numbers by their names. They are plain integers, which are quicker to compare than an enum's."""


class Status:
    """A channel message carries its channel in the low four bits."""

    NOTE_OFF = 0x80
    NOTE_ON = 0x90
    KEY_PRESSURE = 0xA0
    CONTROLLER = 0xB0
    PROGRAM = 0xC0
    PRESSURE = 0xD0
    BEND = 0xE0
    SYSEX = 0xF0
    ESCAPE = 0xF7
    META = 0xFF


class Meta:
    TRACK_NAME = 0x03
    MARKER = 0x06
    DEVICE_NAME = 0x09
    PORT = 0x21
    END_OF_TRACK = 0x2F
    TEMPO = 0x51
    KEY_SIGNATURE = 0x59


class Cc:
    """The controllers that a channel acts on itself. `midi.Control` has those that reach the voices."""

    BANK = 0
    PORTAMENTO_TIME = 5
    DATA = 6
    BANK_LOW = 32
    DATA_LOW = 38
    PORTAMENTO = 65
    PORTAMENTO_FROM = 84
    INCREMENT = 96
    DECREMENT = 97
    NRPN_LOW = 98
    NRPN = 99
    RPN_LOW = 100
    RPN = 101
    TRACK_DESIGNATION = 110  # in a file that has these, the next is no loop start
    LOOP_START = 111
    ALL_SOUND_OFF = 120
    RESET_CONTROLLERS = 121
    ALL_NOTES_OFF = 123
    MONO = 126
    POLY = 127
