"""The user's ephemerides, ancillary series and aperture series."""
