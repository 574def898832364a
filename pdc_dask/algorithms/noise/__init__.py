"""A star's own variability and noise, as a spectrum, and what follows from it."""
