"""The interface of a cotrending method: learn from the ensemble, then fit a block."""

from dataclasses import dataclass, field, fields
from typing import Protocol

import numpy as np

from pdc_dask.datamodels.arrays import Array, Record, Rows
from pdc_dask.datamodels.results import Cbvs, Coefficients, Pool

_LEAST_COVER = 0.25  # of the stars that the fullest cadence has


@dataclass(frozen=True, eq=False)
class Curves(Rows):
    """Usable light curves, each divided by its median, less one."""

    target: Array
    ra: Array  # these three may be NaN
    dec: Array
    magnitude: Array
    flux: Array  # float32 [star, cadence], finite: gaps and outliers are filled
    error: Array  # float32 [star, cadence], finite and positive
    gaps: Array  # bool [star, cadence]
    protected: Array  # bool [star, cadence]: transits, eclipses, flares and outliers
    noise: Array  # [star], point-to-point scatter, positive
    variability: Array  # [star], 1 for the ensemble's typical star
    has_step: Array  # bool [star]
    motion: Array | None  # float32 [star, 2, cadence], pixels, NaN where unknown; for `ls`
    # Log flux, padded as noise.Bands pads it, with gaps and protected cadences at their likeliest.
    completed: Array | None = None
    # bool [star]: it is in the applied model's ensemble, but not with this very curve.
    altered: Array | None = None
    slow: Array | None = None  # bool [star]: it seems to have a large slow signal of its own
    # For `solo`, NaN where unknown. The first two are float32 [star, 2, cadence], in pixels.
    pointing: Array | None = None  # the image's motion, as measured from many stars
    centroid: Array | None = None  # the star's own
    background: Array | None = None  # float32 [star, cadence], on any scale
    hyperparameters: Array | None = None  # object [star], from the coarse fit

    @property
    def skipped(self) -> Array:
        """The cadences that no fit may rest on: bool [star, cadence]."""
        return self.gaps | self.protected


@dataclass(frozen=True, eq=False)
class Timeline(Record):
    """What a unit's stars share."""

    cadence_days: float
    time: Array  # float64 [cadence], spacecraft time, finite
    recovering: Array  # bool [cadence]: the days after an Earth point or a safe mode
    tweaks: Array  # int64 [tweak], indices of attitude tweaks
    ancillary: Array  # float64 [series, cadence], finite; usually no rows
    motion: Array | None = None  # [series, cadence]: POS_CORR of a few stars, NaN where unknown
    # Indices of momentum dumps, and of the cadences that are flagged for poor pointing.
    dumps: Array = field(default_factory=lambda: np.empty(0, np.int64))
    unsteady: Array = field(default_factory=lambda: np.empty(0, np.int64))


@dataclass(frozen=True, eq=False)
class Fit(Rows):
    """The trends of a block, in the units of `Curves.flux`."""

    trend: Array  # float32 [star, cadence], finite; the cotrended curve is flux - trend
    trend_err: Array  # float32 [star, cadence], one standard deviation
    error: Array  # float32 [star, cadence], propagated uncertainty of the cotrended curve
    notes: Array  # int32 [star], Note bits
    coefficients: Coefficients
    gain: Array | None = None  # [star, cadence]: what the flux was multiplied by; None if 1
    hyperparameters: Array | None = None  # object [star]: where a later fit by `solo` can start


class Method(Protocol):
    """One way to cotrend. A star's fit never depends on which others share its block."""

    def learn(self, ensemble: Curves, timeline: Timeline) -> Cbvs:
        """The basis and prior of an ensemble, given in order of target.

        It comes without `error`, and without `flux` if it has `completed`.
        """

    def fit(self, block: Curves, cbvs: Cbvs, timeline: Timeline) -> Fit:
        """The trend of each star of a non-empty block, whether or not the ensemble held it."""


def covered_cadences(ensemble: Curves) -> Array:
    """Where enough of the ensemble was observed for its basis to mean something."""
    observers = len(ensemble) - np.count_nonzero(ensemble.gaps, axis=0)
    return observers >= _LEAST_COVER * observers.max()


def no_cbvs(method: str, timeline: Timeline) -> Cbvs:
    """No vectors, for a method in which each star has its own regressors."""
    size = len(timeline.time)
    return Cbvs(method, np.empty((0, size)), np.ones(size, bool), Pool.empty(0))


def no_coefficients(block: Curves) -> Coefficients:
    """What such a method reports of a basis."""
    unfitted: dict[str, Array] = {
        part.name: np.empty((len(block), 0)) for part in fields(Coefficients)
    }
    unfitted |= dict.fromkeys(("prior_weight", "prior_goodness"), np.full(len(block), np.nan))
    return Coefficients(**unfitted)
