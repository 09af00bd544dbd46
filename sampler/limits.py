"""The size limits past which input is refused.

Each is a judgement, set far above real use. docs/limits.md lists them for users.
"""

SONG_HOURS = 6.0  # the default of `max_hours`
SONG_BYTES = 64 * 2**20
XMF_NODES = 4096  # An XMF file may also unpack to no more than `SONG_BYTES`.
NOTES = 4_000_000  # in one song
VOICES = 16_000_000  # A note starts one voice for each layer of its instrument.
TEXT_BYTES = 16 * 2**20  # a time map, a pitch reference, or an SFZ file with all that it includes
YAML_BYTES = 4 * 2**20
YAML_VALUES = 500_000  # counted with aliases expanded
YAML_DEPTH = 20  # levels of nesting
INCLUDE_DEPTH = 16  # levels of #include in an SFZ file
ZONES = 500_000
DLS_INSTRUMENTS = 16_384  # in one bank
DLS_INSTRUMENT_BYTES = 64 * 2**20  # all of a bank's instruments, without their waves
DLS_REGIONS = 50_000  # in one instrument
SAMPLES = 2**30  # frames times channels, in one audio file or stretched result
STRETCH_FACTOR = 1000.0  # The smallest factor is the inverse of this.
RATE_HZ = (8_000, 384_000)  # the lowest and highest sample rate of a render
RECORDING_RATE_HZ = (400, 768_000)  # the lowest and highest sample rate of a recording
