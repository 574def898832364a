"""`pdc run` and `pdc apply`."""
