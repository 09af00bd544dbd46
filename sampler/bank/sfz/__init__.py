"""SFZ files as instruments."""
