"""The per-note loop: envelopes, LFOs, modulators, interpolation and filters."""
