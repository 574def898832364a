"""Join each star's quarters, campaigns or sectors into one light curve."""

from pdc_dask.pipeline.join.parts import measure_drifts, reference_rows
from pdc_dask.pipeline.join.star import join_star

__all__ = ["join_star", "measure_drifts", "reference_rows"]
