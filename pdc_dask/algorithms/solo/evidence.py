"""Regression under a star's own spectrum, with each family's prior variance set by the evidence.

The updates are MacKay's: a variance is a sum of squares over the degrees of freedom behind it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import lapack

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.multiscale.shape import expected_weight, spectrum_prior
from pdc_dask.algorithms.noise.bands import Bands, bands_for
from pdc_dask.algorithms.noise.spectrum import rough_weight
from pdc_dask.algorithms.solo.binning import Binned
from pdc_dask.algorithms.statistics import fill_linearly
from pdc_dask.datamodels.arrays import Array

_WEIGHT_RANGE = 1e9  # more would leave the precision of a long gap singular
_NARROW = 40  # coefficients; of a wider band the fit takes a small and even share
_LEAST_FREEDOM = 0.05  # of a band's coefficients
_LEAST_POWER = 1e-12  # of the flux's, as float32 leaves it
_RIDGE = 1e-11
# A first fit takes the star to be quiet at longer periods, so that drift is not mistaken for it. At
# shorter ones the same hope would let a TESS orbit's regressors settle on a star's rotation.
_HOPEFUL_DAYS = 20.0
_FIRST_SHARE = 0.1  # of the flux's variance, for each family to start from
_REVIVED = 10.0  # times the least variance that could be measured


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """What a fit has learnt beyond its coefficients, and what a later one starts from."""

    variance: Array  # [family]: the prior variance of its coefficients; 0 if it was dropped
    weight: Array  # [band]: the inverse variance of the star's own light and noise


@dataclass(frozen=True, eq=False)
class Solution:
    hyper: Hyperparameters
    used: Array  # indices of the regressors
    coefficients: Array  # [used]
    root: Array  # [used, used]: root' root is their covariance
    root_of_all: Array  # [regressor, regressor]: the same, before any family was dropped


def bridge(padded: Array, missing: Array, weight: Array, bands: Bands) -> None:
    """Give each row the values at its `missing` cadences that this spectrum makes most likely.

    Done alike to flux and regressors, this makes a fit exactly that of the observed cadences.
    """
    at = np.flatnonzero(missing)
    each = np.repeat(np.maximum(weight / weight.max(), 1 / _WEIGHT_RANGE), bands.widths)
    precision = _precision(fft.irfft(np.append(each, 0.0)), at)
    weighted = bands.forward(padded)
    weighted *= each.astype(padded.dtype)
    pull = bands.inverse(weighted).take(at, axis=1)
    _, change, failed = lapack.dposv(precision.T, pull.T, lower=1, overwrite_a=1)
    if not failed:  # else the rows keep their values, which costs only efficiency
        padded[:, at] -= change.T


@kernel
def _precision(lags: Array, at: Array) -> Array:
    """The upper triangle of the inverse covariance among these cadences, each with its mirror."""
    precision = np.zeros((len(at), len(at)))
    for row in range(len(at)):
        for column in range(row, len(at)):
            precision[row, column] = lags[at[column] - at[row]] + lags[at[column] + at[row] + 1]
        precision[row, row] *= 1 + _RIDGE
    return precision


class Regression:
    """One star in the cosine domain. `family` numbers the regressors, in rising order.

    Without `hyper` to start from, missing cadences are straight lines.
    """

    def __init__(self, data: Binned, family: Array, hyper: Hyperparameters | None) -> None:
        self._data, self._family, self._is_first = data, family, hyper is None
        self._bands = bands = bands_for(len(data.missing))
        self._counts = bands.widths * np.count_nonzero(~data.missing) / bands.length
        padded = bands.pad(fill_linearly(data.rows, np.broadcast_to(data.missing, data.rows.shape)))
        if hyper is not None:
            bridge(padded, bands.pad_missing(data.missing[None])[0], hyper.weight, bands)
        self._transform = transform = bands.forward(padded).astype(float)
        if hyper is None:
            share = _FIRST_SHARE * data.rows[-1, ~data.missing].var(dtype=float)
            variance = np.full(family[-1] + 1, share + 1e-30)
            self._start = Hyperparameters(variance, rough_weight(transform[-1:], bands)[0])
        else:
            # A variance near zero would take many rounds to grow back.
            least = _REVIVED / hyper.weight.max() / bands.size
            self._start = Hyperparameters(np.maximum(hyper.variance, least), hyper.weight)
        self._narrow = int(np.searchsorted(bands.widths, min(_NARROW, bands.widths[-2])))
        self._slow = transform[:, : bands.edges[self._narrow]].copy()
        self._slow[:, 0] = 0  # the mean level is free
        wide = bands.slices[self._narrow :]
        self._grams = np.empty((len(wide), len(transform), len(transform)))
        for gram, band in zip(self._grams, wide, strict=True):
            np.matmul(transform[:, band], transform[:, band].T, out=gram)

    def solve(self, rounds: int, bar: float | None = None) -> Solution:
        """Improve `hyper`; then drop each family that adds less than `bar` to the evidence."""
        hyper, family = self._start, self._family
        coefficients = np.zeros(len(family))
        for remaining in reversed(range(rounds + 1)):
            normal, slow = self._normal(hyper.weight, coefficients)
            width = np.sqrt(hyper.variance[family])
            unit_root = _inverse_root(normal[:-1, :-1], width)
            root = unit_root * width
            coefficients = root @ normal[:-1, -1] @ root
            if remaining:
                freedom = np.bincount(family, 1 - np.einsum("jk,jk->k", unit_root, unit_root))
                leverage = np.square(root @ slow[:-1]).sum(axis=0)
                weight = self._weight(coefficients, leverage, freedom.sum())
                variance = np.bincount(family, coefficients**2) / np.maximum(freedom, 1e-9)
                hyper = Hyperparameters(variance + 1e-30, weight)
        if bar is None:
            return Solution(hyper, np.arange(len(family)), coefficients, root, root)
        used = _worthwhile(coefficients / width, unit_root.T @ unit_root, family, bar)
        kept = _inverse_root(normal[np.ix_(used, used)], width[used]) * width[used]
        hyper = Hyperparameters(
            hyper.variance * (np.bincount(family[used], minlength=family[-1] + 1) > 0),
            hyper.weight,
        )
        return Solution(hyper, used, kept @ normal[used, -1] @ kept, kept, root)

    def _normal(self, weight: Array, coefficients: Array) -> tuple[Array, Array]:
        """The weighted sums of products of all rows, and the whitened narrow bands."""
        narrow, within = self._narrow, self._data.within
        slow = self._slow * np.repeat(np.sqrt(weight[:narrow]), self._bands.widths[:narrow])
        normal = np.tensordot(weight[narrow:], self._grams, 1) + slow @ slow.T
        if within is not None:
            mix = np.append(-coefficients, 1)
            power = max(mix @ within @ mix, _LEAST_POWER * within[-1, -1]) + 1e-30
            normal += within * (self._data.freedom / power)
        return normal, slow

    def _weight(self, coefficients: Array, leverage: Array, freedom: float) -> Array:
        """The residual's spectrum, allowing for the degrees of freedom that the fit took."""
        bands, flux = self._bands, self._transform[-1]
        power = np.add.reduceat((flux - coefficients @ self._transform[:-1]) ** 2, bands.edges[:-1])
        power += _LEAST_POWER * np.mean(flux**2) * bands.widths + 1e-30
        wide = bands.widths[self._narrow :]
        taken = np.append(
            np.add.reduceat(leverage, bands.edges[: self._narrow]),
            (freedom - leverage.sum()) * wide / wide.sum(),
        )
        counts = np.maximum(self._counts - taken, _LEAST_FREEDOM * self._counts)
        shape = spectrum_prior(bands.size, self._data.days)
        weight = expected_weight(power[None], counts[None], shape)
        hopeful = (bands.periods(self._data.days) > _HOPEFUL_DAYS) & self._is_first
        return np.where(hopeful, shape.hopeful(weight), weight)[0]


def _inverse_root(normal: Array, width: Array) -> Array:
    """The R for which R'R is the posterior covariance, in units of the prior's `width`."""
    if not len(width):
        return normal
    precision, diagonal = normal * width * width[:, None], np.diag_indices(len(width))
    precision[diagonal] = precision[diagonal] * (1 + _RIDGE) + 1
    factor, failed = lapack.dpotrf(precision.T, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("the regressors' sums of products are not positive definite")
    return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]


def _worthwhile(mean: Array, covariance: Array, family: Array, bar: float) -> Array:
    """The regressors of the families that add at least `bar` to the log evidence.

    The posterior is in units of the prior's width. The weakest family goes first, and that may
    make another, which could stand in for it, worth keeping.
    """
    edges = np.searchsorted(family, np.arange(family[-1] + 2))
    members = [slice(*edges[name : name + 2]) for name in range(len(edges) - 1)]

    def gain(own: slice) -> float:
        """The prior's density at zero over the posterior's (Savage and Dickey)."""
        factor = lapack.dpotrf(covariance[own, own], lower=1)[0]
        pull = lapack.dtrtrs(factor, mean[own], lower=1)[0]
        return pull @ pull / 2 + np.log(np.abs(factor.diagonal()) + 1e-300).sum()

    kept = np.ones(len(family), bool)
    for own in sorted(members, key=gain):
        if gain(own) < bar:
            kept[own] = False
            lever = np.linalg.solve(covariance[own, own], covariance[own]).T
            mean, covariance = mean - lever @ mean[own], covariance - lever @ covariance[own]
    return np.flatnonzero(kept)
