"""Joined light curves: their stores, what each rests on, and their FITS files."""
