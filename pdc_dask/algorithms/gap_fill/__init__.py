"""Gap filling for transit search (step VIII)."""

from pdc_dask.algorithms.gap_fill.filling import Filled, fill_gaps

__all__ = ["Filled", "fill_gaps"]
