"""The engine, which turns a song and a bank into audio. Its public functions are in `render.py`.

The packages follow the signal:

plan     decides which voices the song's notes start, and which distinct sounds those voices need
sound    makes each distinct sound once, from its recording
voice    plays each note from its sound
output   mixes the voices, adds the effects and sets the final level
"""
