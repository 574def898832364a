"""Build task graphs, and run them in this process or on Dask."""
