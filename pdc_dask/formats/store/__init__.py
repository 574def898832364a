"""A unit's Zarr store."""
