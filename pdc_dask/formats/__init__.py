"""Files in and out. Knows the data model; no algorithm and no Dask."""
