"""The level and drift to expect of a star in each unit, learnt from the reference stars.

An aperture that loses much light as the star drifts also responds strongly to jitter, so the drift
is regressed on the fast response. References that stray in many units vary themselves, and count
for little.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdc_dask.algorithms.join.legendre import DRIFT_TERMS
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.joined import Drifts

LEAST_REFERENCES = 8
_RIDGES = np.geomspace(1e-4, 100, 13)
_ROUNDS = 4
_DEGREES_OF_FREEDOM = 4.0
_STEADY_SHARE = 0.3  # at least this share of the references is taken not to vary slowly
_DISTRUST = 1.5  # a straying star's weight falls as this power of its excess variance
# The scatter is read at this quantile of the squared misses, where chi-square has this value.
_QUANTILE, _CHI_SQUARE = 0.6, 0.708
_LEAST_VARIANCE = 1e-5**2


@dataclass(frozen=True, eq=False)
class Expected:
    """What the instrument is expected to do to one star in one unit, as Legendre coefficients."""

    mean: Array  # [term]; the level is NaN if the references do not tie it to other units
    width: Array  # [term]
    slopes: Array  # [feature, term]: how `mean` changes with the response


class Regression:
    """One unit's ridge regression of drift on response."""

    def __init__(self, drifts: Drifts, drift: Array, trust: Array, steadiness: Array) -> None:
        """`trust` is [star, term], and 0 where `drift` is unknown."""
        self.target, self._drift = drifts.target, drift
        self._centre = np.median(drifts.response, axis=0)
        self._scale = np.sqrt(((drifts.response - self._centre) ** 2).sum(axis=1).mean()) or 1.0
        features, size = self._features(drifts.response)
        self.weight = weight = (trust / size[:, None]).T  # [term, star]
        self._total = weight.sum(axis=1) + 1e-30
        self._origin = weight @ features / self._total[:, None]
        self._mean = np.vecdot(weight, drift.T) / self._total
        centred, change = features - self._origin[:, None], drift.T - self._mean[:, None]
        weighted = centred.swapaxes(1, 2) * weight[:, None]
        strength, self._axes = np.linalg.eigh(weighted @ centred)
        strength = strength.clip(0)
        projected = np.vecdot(self._axes.swapaxes(1, 2) @ weighted, change[:, None])

        # Each term takes the ridge with the most evidence.
        gains = 1 / (strength + _RIDGES[:, None, None])
        left = np.vecdot(weight, change**2) - np.vecdot(gains, projected**2)
        cost = (trust.clip(0, 1).sum(axis=0) - 1) * np.log(left.clip(1e-30))
        cost += np.log1p(strength / _RIDGES[:, None, None]).sum(axis=2)
        self._gain = gains[cost.argmin(axis=0), range(DRIFT_TERMS)]
        self._slopes = np.vecdot(self._axes, (self._gain * projected)[:, None])

        mean, spread = self._predict(drifts.response, np.arange(len(drift)))
        self.miss = drift - mean
        squares = self.miss**2 / spread
        order = np.argsort(squares, axis=0)
        shares = np.take_along_axis(steadiness[:, None] * (trust > 0), order, 0).cumsum(axis=0)
        rank = (shares < _QUANTILE * shares[-1]).sum(axis=0)
        typical = np.take_along_axis(squares, order, 0)[rank, range(DRIFT_TERMS)] / _CHI_SQUARE
        self._scatter = np.maximum(typical, _LEAST_VARIANCE)
        self.variance = self._scatter * spread

    def _features(self, response: Array) -> tuple[Array, Array]:
        """Features of order 1, and relative variances: a strong response is harder to predict."""
        features = (response - self._centre) / self._scale
        return features, (1 + (features**2).sum(axis=1)) / 2

    def _predict(self, response: Array, rows: Array | None) -> tuple[Array, Array]:
        """The mean and relative variance, [star, term], leaving out the references at `rows`."""
        features, size = self._features(response)
        centred = features - self._origin[:, None]
        mean = (self._mean[:, None] + np.vecdot(centred, self._slopes[:, None])).T
        doubt = np.vecdot((centred @ self._axes) ** 2, self._gain[:, None]).T + 1 / self._total
        if rows is not None:
            kept = np.maximum(1 - self.weight.T[rows] * doubt, 1e-3)
            mean = self._drift[rows] - (self._drift[rows] - mean) / kept
            doubt = doubt / kept
        return mean, size[:, None] + doubt

    def expect(self, target: int, response: Array) -> Expected:
        rows = np.flatnonzero(self.target == target)
        mean, spread = self._predict(response[None], rows if len(rows) else None)
        if not self.weight[0].any():
            mean[0, 0] = np.nan
        return Expected(mean[0], np.sqrt(self._scatter * spread[0]), self._slopes.T / self._scale)


@lru_cache(maxsize=4)
def regress_drifts(units: tuple[Drifts, ...]) -> list[Regression | None]:
    """A regression for each unit that has enough references."""
    usable = [unit for unit in units if len(unit) >= LEAST_REFERENCES]
    if not usable:
        return [None] * len(units)
    stars = np.unique(np.concatenate([unit.target for unit in usable]))
    columns = [np.searchsorted(stars, unit.target) for unit in usable]
    drift = np.full((len(usable), len(stars), DRIFT_TERMS), np.nan)
    for index, unit in enumerate(usable):
        drift[index, columns[index]] = unit.drift
    drift[..., 0] = _relative_levels(drift[..., 0])
    known = np.isfinite(drift)
    miss = drift - _quantile(drift, 0.5, axis=1)[:, None]
    variance = np.repeat(_quantile(miss**2, _QUANTILE, axis=1)[:, None], len(stars), axis=1)
    variance = variance / _CHI_SQUARE + _LEAST_VARIANCE

    for _ in range(_ROUNDS):
        trust, steadiness = _trust(miss**2 / variance)
        fits = []
        for index, (unit, own) in enumerate(zip(usable, columns, strict=True)):
            weights = trust[index, own, None] * known[index, own]
            fit = Regression(unit, np.nan_to_num(drift[index, own]), weights, steadiness[own])
            miss[index, own], variance[index, own] = fit.miss, fit.variance
            fits.append(fit)
        miss[~known] = np.nan
        precision = np.nan_to_num(known[..., 0] / variance[..., 0])
        offset = np.nansum(miss[..., 0] * precision, axis=0) / (precision.sum(axis=0) + 1e-30)
        drift[..., 0] -= offset
        miss[..., 0] -= offset
    fitted = iter(fits)
    return [next(fitted) if len(unit) >= LEAST_REFERENCES else None for unit in units]


def _relative_levels(level: Array) -> Array:
    """[unit, star] less each star's own brightness; NaN where that ties no units together."""
    seen = np.isfinite(level)
    seen &= seen.sum(axis=0) > max(len(level) / 2, 1)
    seen &= seen.sum(axis=1, keepdims=True) >= LEAST_REFERENCES
    level = np.where(seen, level, np.nan)
    level -= _quantile(level, 0.5, axis=0)
    return level - _quantile(level - _quantile(level, 0.5, axis=1)[:, None], 0.5, axis=0)


def _trust(squares: Array) -> tuple[Array, Array]:
    """From standardised misses [unit, star, term]: the weight of each star in each unit, and how
    steady each star is over all units, from 0 to 1."""
    terms = np.isfinite(squares).sum(axis=2)
    total = np.nansum(squares, axis=2)
    excess = _quantile(np.where(terms > 0, total / terms.clip(1), np.nan), 0.5, axis=0)
    excess = np.maximum(excess / max(np.quantile(excess, _STEADY_SHARE), 0.84), 1)
    trust = (_DEGREES_OF_FREEDOM + terms) / (_DEGREES_OF_FREEDOM + total / excess)
    return trust / excess**_DISTRUST, 1 / excess


def _quantile(values: Array, share: float, axis: int) -> Array:
    """As numpy's nanquantile, but fast, and quietly NaN where there is no number."""
    ordered = np.sort(values, axis=axis)
    place = share * (np.isfinite(values).sum(axis=axis, keepdims=True) - 1).clip(0)
    low, high = (
        np.take_along_axis(ordered, end(place).astype(int), axis) for end in (np.floor, np.ceil)
    )
    return (low + (high - low) * (place % 1)).squeeze(axis)


def expect_drifts(
    target: int, responses: Sequence[Array], references: Sequence[Drifts]
) -> list[Expected | None]:
    """For each unit, what to expect of a star with this response; None if references are few."""
    fits = zip(regress_drifts(tuple(references)), responses, strict=True)
    return [fit.expect(target, response) if fit else None for fit, response in fits]
