"""Cotrending a star by its own image motion and sky background; docs/solo.md derives it."""

from pdc_dask.algorithms.solo.method import SoloMethod

__all__ = ["SoloMethod"]
