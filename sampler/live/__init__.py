"""Playing a song through the speakers while the rest of it is being rendered."""
