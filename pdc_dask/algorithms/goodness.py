"""The goodness metric (step XI): correlation left, noise added and variability removed.

Each part is `1 / (1 + penalty)`. Fluxes are relative and finite, [star, cadence].
"""

import numpy as np
from scipy import fft

from pdc_dask.algorithms.detrending import fast_length, polynomial_trend, savitzky_golay
from pdc_dask.algorithms.statistics import cadences, fill_linearly, row_count
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.results import Goodness
from pdc_dask.settings.paper import GoodnessSettings

# The noise weight was tuned on a sum over the frequencies of one Kepler quarter.
_QUARTER_FREQUENCIES = 4096


def correlations(flux: Array, gaps: Array, other_flux: Array, other_gaps: Array) -> Array:
    """Pearson's correlation [star, other] over shared cadences, each curve standardised once."""
    scaled = _standardise(flux, gaps)
    other = scaled if other_flux is flux else _standardise(other_flux, other_gaps)
    # Only cadences that some star lacks can be gaps in both.
    lacking = np.flatnonzero(gaps.any(axis=0))
    ours, theirs = (mask.take(lacking, axis=1).astype(np.float32) for mask in (gaps, other_gaps))
    shared = ours @ theirs.T
    shared -= ours.sum(axis=1)[:, None]
    shared += (flux.shape[1] - row_count(other_gaps)).astype(np.float32)
    return np.clip(scaled @ other.T / np.maximum(shared, 1), -1, 1)


def _standardise(flux: Array, gaps: Array) -> Array:
    count = np.maximum(flux.shape[1] - row_count(gaps), 1).astype(np.float32)[:, None]
    scaled = flux.astype(np.float32, order="C")
    missing, flat = np.flatnonzero(gaps), scaled.reshape(-1)
    flat[missing] = 0
    scaled -= np.vecdot(scaled, np.ones_like(scaled[:1]))[:, None] / count
    flat[missing] = 0
    scaled /= np.maximum(np.sqrt(np.vecdot(scaled, scaled)[:, None] / count), np.float32(1e-12))
    return scaled


def correlation_goodness(
    flux: Array,
    gaps: Array,
    targets: Array,
    reference_flux: Array,
    reference_gaps: Array,
    reference_targets: Array,
    settings: GoodnessSettings,
) -> Array:
    """From the mean cubed correlation with the other reference stars; NaN if there is none."""
    others = targets[:, None] != reference_targets
    strength = np.abs(correlations(flux, gaps, reference_flux, reference_gaps))
    total = (strength * strength * strength * others).sum(axis=1, dtype=float)
    count = others.sum(axis=1)
    mean = np.divide(total, count, out=np.full(len(flux), np.nan), where=count > 0)
    return 1 / (1 + settings.correlation_weight * mean)


def noise_goodness(
    before: Array, after: Array, gaps: Array, cadence_days: float, settings: GoodnessSettings
) -> Array:
    """From the logarithm of the gain in power of first differences, where there is a gain.

    It is averaged over frequency, so neither `cadence_days` nor the length changes its scale.
    """
    size, unpaired = before.shape[1], gaps[:, 1:] | gaps[:, :-1]
    padded = np.zeros((len(before), fast_length(size)), before.dtype)

    def amplitude(flux: Array) -> Array:
        change = np.subtract(flux[:, 1:], flux[:, :-1], out=padded[:, : size - 1])
        np.copyto(change, 0, where=unpaired)
        return np.abs(fft.rfft(padded)) + 1e-20

    ratio = amplitude(after) / amplitude(before)
    gain = 2 * np.log(np.maximum(ratio, 1, out=ratio), out=ratio).mean(axis=1).astype(float)
    return 1 / (1 + settings.noise_weight * _QUARTER_FREQUENCIES * gain)


def variability_goodness(
    before: Array,
    after: Array,
    skip: Array,
    variability: Array,
    cadence_days: float,
    settings: GoodnessSettings,
) -> Array:
    """From the variance removed between the smoothing window and a cubic.

    `skip` marks gaps and thermal recoveries; a star with nothing else gets NaN.
    """
    window = min(cadences(settings.smoothing_days, cadence_days), before.shape[1] // 3)
    change = savitzky_golay(fill_linearly(after - before, skip), window, 3)
    change -= polynomial_trend(change, skip)
    np.copyto(change, 0, where=skip)
    count = row_count(~skip)
    variance = np.vecdot(change, change) / np.where(count > 0, count, np.nan)
    return 1 / (1 + settings.variability_weight * variance * np.sqrt(variability))


def combine(correlation: Array, noise: Array, variability: Array) -> Goodness:
    """The geometric mean of a unit's three parts, and the percentiles of all four."""
    parts = [np.cbrt(correlation * noise * variability), correlation, noise, variability]
    columns = parts + [_percentiles(part) for part in parts]
    return Goodness(*(np.asarray(column, np.float32) for column in columns))


def _percentiles(values: Array) -> Array:
    """The share of stars that score lower, counting ties as half."""
    ordered = np.sort(values[np.isfinite(values)])
    rank = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return np.where(np.isfinite(values), 50 * rank / max(len(ordered), 1), np.nan)
