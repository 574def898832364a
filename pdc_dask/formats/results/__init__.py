"""Results as xarray, astropy and lightkurve objects."""
