"""Tools for the authors of banks: making, checking, extracting, exporting and previewing them."""
