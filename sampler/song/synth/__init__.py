"""The state of a MIDI synthesizer's channels, which turns their messages into notes and control changes."""
