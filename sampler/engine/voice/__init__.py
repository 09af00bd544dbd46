"""The voice loop, which plays each note from its sound: envelopes, LFOs, modulators, interpolation and
filters.
"""
