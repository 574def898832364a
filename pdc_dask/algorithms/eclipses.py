"""Deep, repeated dips. They dominate a star's spectrum, so a search based on it misses them."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from pdc_dask.algorithms.statistics import cadences, tiles
from pdc_dask.datamodels.arrays import Array

_STRETCH_DAYS = 1.0
_MARGIN_DAYS = 0.02
# In units of the scatter between these quantiles, which lie outside eclipse even at half duty.
_DEPTH, _LOW, _BASELINE, _HIGH = 8.0, 0.65, 0.75, 0.9
_LEAST_DIPS = 4


def find_eclipses(residual: Array, missing: Array, cadence_days: float) -> Array:
    """Cadences far below the upper envelope, in stars that have several such dips."""
    stars, size = residual.shape
    width = cadences(_STRETCH_DAYS, cadence_days, least=16)
    count = size // width
    eclipses = np.zeros(residual.shape, bool)
    if count < _LEAST_DIPS or not stars:
        return eclipses
    ranks = [1] + [int(share * width) for share in (_LOW, _BASELINE, _HIGH)]
    stretches = residual[:, : count * width].reshape(stars, count, width)
    ranked = [np.sort(stretches[tile])[..., ranks] for tile in tiles(stars, size)]
    bottom, low, baseline, high = np.moveaxis(np.concatenate(ranked), 2, 0)
    limit = _DEPTH * np.quantile(high - low, 0.6, axis=1)
    deep = np.count_nonzero(baseline - bottom > limit[:, None], axis=1)
    rows = np.flatnonzero(deep >= _LEAST_DIPS)
    # The lowest baseline nearby, or a sensitivity drop would pass for an ingress.
    ceiling = minimum_filter1d(baseline[rows], 3) - limit[rows, None]
    stretch, seen = np.minimum(np.arange(size) // width, count - 1), ~missing[rows]
    dips = (residual[rows] < ceiling.take(stretch, axis=1)) & seen
    eclipses[rows] = maximum_filter1d(dips, 1 + 2 * cadences(_MARGIN_DAYS, cadence_days)) & seen
    return eclipses
