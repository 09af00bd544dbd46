"""Time-scale modification (TSM), which changes the length of audio and keeps its pitch, and its uses.

Each algorithm has one module, and `methods.METHODS` lists them. In this package a "frame" is a windowed
segment of audio, and positions and lengths are counted in samples. The exception is a shape such as
(channels, frames), or `buffer.frames`, where a frame is one sample of every channel.
"""
