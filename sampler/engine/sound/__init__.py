"""Making each distinct sound of a song from its recording: fitted to its notes, resampled and time-scaled."""
