"""Download light curves from MAST, or from a mirror of it."""
