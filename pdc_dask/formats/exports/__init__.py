"""FITS light curves and CBV files in the archive's layout."""
