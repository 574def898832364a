"""Entropy cleaning: find the few stars that a singular vector owes most of its shape to."""

import numpy as np

from pdc_dask.datamodels.arrays import Array

_ENTROPY_LIMIT = -0.7
# In a vector of low entropy, shares beyond this many mean absolute deviations dominate.
_DOMINANT = 10
_LEAST_STARS = 8


def dominant_stars(shares: Array) -> Array:
    """Which stars carry a vector of low entropy, from the right singular vectors [star, vector]."""
    dominant = np.zeros(len(shares), bool)
    for share in np.abs(shares.T):
        if relative_entropy(share) < _ENTROPY_LIMIT:
            limit = share.mean() + _DOMINANT * np.abs(share - share.mean()).mean()
            dominant |= share >= min(limit, share.max())
    return dominant


def relative_entropy(values: Array) -> float:
    """The entropy of a sample, less that of a Gaussian of its variance, which has the most."""
    ordered = np.sort(values)
    if len(ordered) < _LEAST_STARS or ordered[0] == ordered[-1]:
        return 0.0
    # Vasicek's estimate, from spacings: a histogram's would depend on the number of stars.
    reach = round(len(ordered) ** 0.5 / 2)
    index = np.arange(len(ordered))
    low, high = np.maximum(index - reach, 0), np.minimum(index + reach, len(ordered) - 1)
    spacing = (ordered[high] - ordered[low]) / (high - low) * len(ordered) / ordered.std()
    return float(np.log(np.maximum(spacing, 1e-12)).mean() - np.log(2 * np.pi * np.e) / 2)
