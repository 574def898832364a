"""The numerical steps. They know arrays and their own settings; no mission, file or Dask."""
