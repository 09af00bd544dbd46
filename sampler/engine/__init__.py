"""Turning a song and a bank into audio: plan, sounds, voices, output. `render` is the way in."""
