"""SF2 and SF3 files as instruments."""
