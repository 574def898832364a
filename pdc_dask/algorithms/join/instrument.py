"""The prior on what the instrument did to one star, beyond the drift expected of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.join.ensemble import Expected
from pdc_dask.algorithms.join.legendre import DRIFT_TERMS, TERMS
from pdc_dask.algorithms.join.response import Response
from pdc_dask.datamodels.arrays import Array

# With no references: about the scatter of real Kepler stars' levels, and of their raw drifts.
_BLIND_WIDTH = np.array([0.1, 0.04, 0.012, 0.004])
_FREE_WIDTH = 1.0  # of the level of a curve that was normalised
_BLIND_AGEING = 0.015  # change of level in a year
# The first wiggle's width over the rms of the drift, and each next one's over the last.
_WIGGLE, _WIGGLE_DECAY = 0.02, 0.7
_PLAINER_METHOD = 3.0  # methods other than `multiscale` leave wiggles this much larger
# Correlations between years with the same aperture, for the level, the drift and the wiggles.
_REPEAT = np.array([0.5, *[0.3] * (DRIFT_TERMS - 1), *[0.7] * (TERMS - DRIFT_TERMS)])
_UNEXPLAINED_REPEAT = 0.9  # when no response explains the drift
_OTHER_APERTURE = 0.03  # a change of crowding or flux fraction that halves the correlation
_OTHER_LENGTH = 0.3  # relative; Legendre terms of units of unlike lengths are unlike


@dataclass(frozen=True, eq=False)
class Visit:
    """The circumstances of one unit of one star."""

    start: float  # days
    end: float
    crowding: float
    flux_fraction: float
    drift: Array  # [term], of its raw log flux; the level is that of the star's whole flux
    response: Response
    expected: Expected | None
    typical_drift: float  # rms, of the references; 0 with none
    absolute: (
        bool  # its flux is in the same units as the star's others, so its level means something
    )

    @property
    def level_is_expected(self) -> bool:
        return self.absolute and self.expected is not None and np.isfinite(self.expected.mean[0])


def drift_size(drift: Array) -> Array:
    """The rms of a cubic about its mean, from its Legendre coefficients."""
    return np.sqrt((drift[..., 1:] ** 2 / (2 * np.arange(1, DRIFT_TERMS) + 1)).sum(axis=-1))


def expected_drifts(visits: Sequence[Visit]) -> Array:
    """[unit, term], with the levels such that the star's median brightness is left at 0."""
    drift = np.array([visit.drift for visit in visits])
    mean = np.array([v.expected.mean if v.expected else 0 * v.drift for v in visits])
    tied = np.array([visit.level_is_expected for visit in visits])
    absolute = np.array([visit.absolute for visit in visits])
    if tied.any():
        mean[tied, 0] += np.median(drift[tied, 0] - mean[tied, 0])
    if absolute.any():
        mean[~tied, 0] = np.median(mean[tied, 0] if tied.any() else drift[absolute, 0])
    mean[~absolute, 0] = drift[~absolute, 0]
    return mean


def instrument_covariance(visits: Sequence[Visit], year: float | None) -> Array:
    """Of the Legendre coefficients of all units, in the aperture's log flux.

    `year` is the time after which the star returns to the same pixels, if it does.
    """
    length = np.array([visit.end - visit.start for visit in visits])
    middle = np.array([visit.start for visit in visits]) + length / 2
    width = np.array(
        [_widths(visit, own / length.max()) for visit, own in zip(visits, length, strict=True)]
    )
    untied = np.array([not visit.level_is_expected for visit in visits])
    width[untied, 0] = _BLIND_WIDTH[0]
    width[[not visit.absolute for visit in visits], 0] = _FREE_WIDTH

    repeat = np.tile(_REPEAT, (len(visits), 1))
    repeat[[not (v.expected and v.expected.slopes.size) for v in visits], 1:] = _UNEXPLAINED_REPEAT
    repeat[untied, 0] = _UNEXPLAINED_REPEAT
    likeness = _likeness(visits, middle, length, year)
    shared = width * np.sqrt(repeat)
    covariance = np.zeros(width.shape * 2)
    covariance[:, range(TERMS), :, range(TERMS)] = (
        shared.T[..., None] * shared.T[:, None] * likeness
    )
    ageing = untied * _BLIND_AGEING * (middle - middle.mean()) / 365.25
    covariance[:, 0, :, 0] += np.outer(ageing, ageing)
    for index, visit in enumerate(visits):
        doubt = _response_doubt(visit)
        covariance[index, :, index] += doubt @ doubt.T
    return covariance.reshape(width.size, -1) + np.diag((width**2 - shared**2).ravel())


def _response_doubt(visit: Visit) -> Array:
    """[term, shape]: what the doubt in the response, and in the refit itself, does to the terms."""
    response = visit.response
    doubt = np.column_stack([response.wiggle_doubt, response.wiggle_change])
    if visit.expected:
        doubt[1:DRIFT_TERMS, :-1] += (visit.expected.slopes.T @ response.feature_doubt)[1:]
    return doubt


def _widths(visit: Visit, share: float) -> Array:
    """`share` is its length over the longest unit's: a short unit has room for fewer wiggles."""
    drift, size = _BLIND_WIDTH, drift_size(_BLIND_WIDTH)
    if visit.expected:
        drift = visit.expected.width
        size = np.hypot(drift_size(visit.expected.mean), visit.typical_drift)
    wiggles = _WIGGLE * size * _WIGGLE_DECAY ** np.arange(TERMS - DRIFT_TERMS)
    if not visit.response.features.size:
        wiggles *= _PLAINER_METHOD
    wiggles[np.arange(DRIFT_TERMS, TERMS) > round((TERMS - 1) * share)] = 0
    return np.append(drift, wiggles)


def _likeness(visits: Sequence[Visit], middle: Array, length: Array, year: float | None) -> Array:
    """From 0 to 1 for each pair of units; each factor is a valid correlation."""
    if year is None:
        return np.eye(len(visits))
    # Within one year, units never overlap, so their middles are too far apart to count as alike.
    apart = np.sin(np.pi * (middle[:, None] - middle) / year) * year / np.pi
    season = np.exp(-((3 * apart / length.max()) ** 2) / 2)
    aperture = np.array([[visit.crowding, visit.flux_fraction] for visit in visits])
    change = np.linalg.norm(aperture[:, None] - aperture, axis=2)
    alike = np.exp(-((np.log(length[:, None] / length) / _OTHER_LENGTH) ** 2))
    return season * alike * (1 + np.exp(-change / _OTHER_APERTURE)) / 2
