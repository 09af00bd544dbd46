"""Reading Downloadable Sounds (DLS) banks, of levels 1 and 2 and Mobile DLS."""
