"""A recording made into one distinct sound: fitted, resampled and time-scaled."""
