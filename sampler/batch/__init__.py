"""Rendering many songs, on local processes or a cluster."""
