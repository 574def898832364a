"""What comes out of a correction. The store's schema gives each array's unit and meaning."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.datamodels.arrays import Array, Record, Rows
from pdc_dask.datamodels.stars import Grid


@dataclass(frozen=True, eq=False)
class Corrected(Rows):
    """A block's time series, each [star, cadence].

    With `y = raw_flux - step_correction - trend` (plus any `input.flux_offset`),
    `flux = (y - (1 - crowding) * median(y)) / flux_fraction` unless those two are series.
    """

    time: Array
    raw_flux: Array
    raw_flux_err: Array
    quality: Array
    flux: Array
    flux_err: Array
    filled_flux: Array
    trend: Array
    trend_err: Array
    step_correction: Array
    flags: Array
    flux_without_harmonics: Array | None  # only when harmonics removal is on
    crowding_series: Array | None  # these two only when the run was given aperture series
    flux_fraction_series: Array | None


@dataclass(frozen=True, eq=False)
class Coefficients(Rows):
    """How each star was fitted: [star, vector] or [star]; NaN where a method has no such thing."""

    coefficients: Array
    coefficient_err: Array
    prior_mean: Array
    prior_width: Array
    likelihood_mean: Array
    likelihood_width: Array
    prior_weight: Array
    prior_goodness: Array


@dataclass(frozen=True, eq=False)
class Summary(Rows):
    """A few numbers for each star."""

    target: Array
    ra: Array
    dec: Array
    magnitude: Array
    crowding: Array
    flux_fraction: Array
    notes: Array
    in_ensemble: Array
    variability: Array
    white_noise: Array
    raw_transit_noise: Array
    transit_noise: Array
    trend_uncertainty: Array
    steps_detected: Array
    steps_corrected: Array
    outlier_count: Array
    coarse_coefficients: Array
    fit: Coefficients


@dataclass(frozen=True, eq=False)
class Goodness(Rows):
    """The goodness metric of each star, 0 to 1, and its percentile in the unit."""

    goodness: Array
    goodness_correlation: Array
    goodness_noise: Array
    goodness_variability: Array
    goodness_percentile: Array
    goodness_correlation_percentile: Array
    goodness_noise_percentile: Array
    goodness_variability_percentile: Array


@dataclass(frozen=True, eq=False)
class Pool(Rows):
    """The stars that a prior is made from."""

    pool_target: Array
    pool_ra: Array
    pool_dec: Array
    pool_magnitude: Array
    pool_coefficients: Array
    pool_coefficient_err: Array

    @classmethod
    def empty(cls, vectors: int) -> "Pool":
        """No stars, for a basis of this many vectors."""
        nothing, no_fits = np.empty(0), np.empty((0, vectors))
        return cls(np.empty(0, np.int64), nothing, nothing, nothing, no_fits, no_fits)


@dataclass(frozen=True, eq=False)
class Cbvs(Record):
    """Cotrending basis vectors and their prior: enough to correct a star outside the ensemble."""

    method: str
    basis: Array  # [vector, cadence], finite throughout; a relative trend is coefficients @ basis
    covered: Array  # bool [cadence]: the basis rests on data here
    pool: Pool
    basis_covariance: Array | None = None  # [band, vector, vector], multiscale only
    basis_filter: Array | None = None  # [band, vector, vector], multiscale only
    pool_weight: Array | None = None  # [pool, band], multiscale only
    pool_share: Array | None = None  # [pool, vector], map only
    basis_transform: Array | None = None  # [vector, frequency], multiscale only


@dataclass(frozen=True, eq=False)
class Solution(Record):
    """Everything about a corrected unit but its stars' time series."""

    summary: Summary
    goodness: Goodness
    cbvs: Cbvs
    coarse_basis: Array
    spacecraft_time: Array
    step_centre: Array
    step_scale: Array
    variability_scale: float


@dataclass(frozen=True, eq=False)
class Model(Record):
    """A finished solution, or a CBV file, that corrects other light curves."""

    grid: Grid
    spacecraft_time: Array  # float64 [cadence], the mission's days, finite and increasing
    cbvs: Cbvs
    source: str  # where it came from, for messages and provenance
    solution: Solution | None = None  # None for a CBV file
    # The solution's own series of those of the stars to be corrected that it holds.
    targets: Array | None = None
    corrected: Corrected | None = None
