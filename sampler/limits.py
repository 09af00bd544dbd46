"""The sizes past which input is refused. Each is far above real use; docs/limits.md lists them."""

SONG_HOURS = 6.0
SONG_BYTES = 64 * 2**20
NOTES = 4_000_000
VOICES = 16_000_000  # a note starts one voice for each layer of its instrument
TEXT_BYTES = 16 * 2**20  # a time map, a pitch reference, or an SFZ file with all that it includes
YAML_BYTES = 4 * 2**20
YAML_VALUES = 500_000  # counted with aliases expanded
YAML_DEPTH = 20
INCLUDE_DEPTH = 16
ZONES = 500_000
SAMPLES = 2**30  # frames times channels, in one audio file or stretched result
STRETCH_FACTOR = 1000.0  # and its inverse
RATE_HZ = (8_000, 384_000)  # of a render
RECORDING_RATE_HZ = (400, 768_000)
