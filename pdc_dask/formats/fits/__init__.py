"""FITS cards and tables as bytes, with astropy for whatever is not standard."""
