"""The output stage: it mixes the voices, adds the effects, sets the level and describes the result."""
