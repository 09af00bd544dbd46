"""Time-scale modification: one algorithm a module, listed in `methods.METHODS`."""
