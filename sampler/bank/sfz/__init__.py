"""Reading SFZ files, each of which holds one instrument."""
