"""`pdc export`, and the writers that `--fits` shares with it."""
