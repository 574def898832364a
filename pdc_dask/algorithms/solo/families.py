"""Families of regressors, and the series arithmetic that they are built with."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.ndimage import uniform_filter1d

from pdc_dask.algorithms.statistics import cadences, fill_linearly
from pdc_dask.datamodels.arrays import Array

_OWN_WEIGHT = 1e-6
_MARGIN = 0.1  # of a half wave at each end, so that a sum of waves may have a slope there


@dataclass(frozen=True, eq=False)
class Family:
    """Regressors that share one prior variance. Their relative sizes are the prior's shape."""

    name: str
    series: Array  # [regressor, cadence]
    # A loss multiplies the starlight, and an error in the sky adds to it.
    kind: Literal["loss", "sky"] = "loss"


def smooth(series: Array, span: float, known: Array | None = None) -> Array:
    """A nearly Gaussian running mean over about `span` cadences, of those that are `known`."""
    if known is not None:
        # Far from any known cadence the series stands for its own mean, and so has no fast part.
        total, weight = smooth(series * known, span), smooth(1.0 * known, span)
        return (total + _OWN_WEIGHT * series) / (weight + _OWN_WEIGHT)
    for _ in range(3):
        series = uniform_filter1d(series, cadences(span, 2) | 1, mode="nearest")
    return series


def waves(values: Array, count: int) -> Array:
    """Cosines of 0 to `count` half waves over the range of `values`: [order, cadence]."""
    share = (values - values.min()) / max(np.ptp(values), 1e-30)
    phase = (np.pi * (_MARGIN + (1 - 2 * _MARGIN) * share)).astype(np.float32)
    return np.cos(np.arange(count + 1, dtype=np.float32)[:, None] * phase)


def products(first: Array, second: Array) -> Array:
    """Every row of one times every row of the other."""
    return (first[:, None] * second).reshape(-1, first.shape[1])


@dataclass(frozen=True, eq=False)
class Measured:
    """Auxiliary series of one star, interpolated where they are not `known`."""

    series: Array  # [series, cadence]
    known: Array


def measured(series: Array | None, gaps: Array, wild: float) -> Measured | None:
    """None if the series are constant or mostly unknown.

    Archives hold garbage at a few cadences: values `wild` central ranges away count as unknown.
    """
    if series is None:
        return None
    known = np.isfinite(series).all(axis=0) & ~gaps
    if 2 * np.count_nonzero(known) <= np.count_nonzero(~gaps):
        return None
    low, high = np.quantile(series[:, known].astype(float), [0.01, 0.99], axis=1)[..., None]
    margin = wild * (high - low).max()
    if margin == 0:
        return None
    known &= ((series >= low - margin) & (series <= high + margin)).all(axis=0)
    scaled = np.where(known, series - (low + high) / 2, 0)
    return Measured(fill_linearly(scaled, np.tile(~known, (len(series), 1))).astype(float), known)
