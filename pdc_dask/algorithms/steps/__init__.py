"""Step IV: sudden pixel sensitivity dropouts, and the offsets that attitude tweaks leave."""
