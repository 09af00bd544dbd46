"""Turning a song and a bank into audio. `rendering` is the way in."""
