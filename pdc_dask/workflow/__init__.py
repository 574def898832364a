"""Plan units, run them on Dask, and resume after any interruption."""
