"""From the paths that a user names to blocks of raw light curves."""
