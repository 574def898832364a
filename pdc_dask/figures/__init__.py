"""One light curve on matplotlib axes, over a range of time or folded. Knows no file."""
