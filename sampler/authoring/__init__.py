"""Making, checking and extracting banks."""
