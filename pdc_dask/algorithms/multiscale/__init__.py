"""The multiscale method: one set of coefficients for each star, each band weighed by its quiet."""

from pdc_dask.algorithms.multiscale.method import MultiscaleMethod

__all__ = ["MultiscaleMethod"]
