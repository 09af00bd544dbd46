"""Measurements of recordings: level, onsets, periodicity, partials, spectral envelope and loop points."""
