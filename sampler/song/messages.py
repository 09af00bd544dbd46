"""The status bytes, meta event types and controller numbers of MIDI, by name.

They are plain integers, which are quicker to compare than the members of an enum.
"""


class Status:
    """The status bytes of MIDI events. A channel message adds its channel in the low four bits."""

    NOTE_OFF = 0x80
    NOTE_ON = 0x90
    KEY_PRESSURE = 0xA0
    CONTROL_CHANGE = 0xB0
    PROGRAM_CHANGE = 0xC0
    CHANNEL_PRESSURE = 0xD0
    PITCH_BEND = 0xE0
    SYSEX = 0xF0
    ESCAPE = 0xF7  # It ends a SysEx message. In a file, it also opens a continuation packet.
    META = 0xFF


class Meta:
    """The type bytes of the meta events that are read from a Standard MIDI File."""

    TRACK_NAME = 0x03
    MARKER = 0x06
    DEVICE_NAME = 0x09
    PORT = 0x21
    END_OF_TRACK = 0x2F
    SET_TEMPO = 0x51
    TIME_SIGNATURE = 0x58
    KEY_SIGNATURE = 0x59


class Cc:
    """The numbers of the MIDI controllers that are handled while a song is read.

    `midi.Control` has the controllers that reach the voices.
    """

    BANK_SELECT_MSB = 0
    PORTAMENTO_TIME = 5
    DATA_ENTRY_MSB = 6
    BANK_SELECT_LSB = 32
    DATA_ENTRY_LSB = 38
    PORTAMENTO = 65
    PORTAMENTO_CONTROL = 84
    DATA_INCREMENT = 96
    DATA_DECREMENT = 97
    NRPN_LSB = 98
    NRPN_MSB = 99
    RPN_LSB = 100
    RPN_MSB = 101
    ALL_SOUND_OFF = 120
    RESET_ALL_CONTROLLERS = 121
    ALL_NOTES_OFF = 123
    MONO_MODE_ON = 126
    POLY_MODE_ON = 127


# The controllers that select an RPN or an NRPN, and those that change its value.
SELECTING_CONTROLLERS = (Cc.RPN_MSB, Cc.RPN_LSB, Cc.NRPN_MSB, Cc.NRPN_LSB)
DATA_CONTROLLERS = (Cc.DATA_ENTRY_MSB, Cc.DATA_ENTRY_LSB, Cc.DATA_INCREMENT, Cc.DATA_DECREMENT)
