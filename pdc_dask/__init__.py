"""Presearch Data Conditioning for Kepler, K2 and TESS light curves."""
