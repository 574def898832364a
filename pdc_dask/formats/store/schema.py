"""Every array of a unit's store. Names are those of the fields in datamodels/results.py."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Variable:
    """One stored array."""

    dimensions: tuple[str, ...]
    dtype: str
    unit: str
    meaning: str
    optional: bool = False


SERIES = ("star", "cadence")
STAR = ("star",)
BY_VECTOR = ("star", "vector")
BY_BAND = ("band", "vector", "other_vector")
FLUX = "e-/s"

VARIABLES = {
    "cadence": Variable(("cadence",), "int64", "", "cadence number"),
    "spacecraft_time": Variable(("cadence",), "float64", "d", "time at the spacecraft"),
    "time": Variable(SERIES, "float64", "d", "barycentric time: BJD less `time_zero`"),
    "raw_flux": Variable(SERIES, "float32", FLUX, "flux as it came in"),
    "raw_flux_err": Variable(SERIES, "float32", FLUX, "its uncertainty"),
    "quality": Variable(SERIES, "int32", "", "the mission's flags, less those of NASA's PDC"),
    "flux": Variable(SERIES, "float32", FLUX, "corrected flux; NaN in gaps, outliers kept"),
    "flux_err": Variable(SERIES, "float32", FLUX, "its uncertainty at each cadence"),
    "filled_flux": Variable(
        SERIES, "float32", FLUX, "for transit search: gaps filled and outliers replaced"
    ),
    "trend": Variable(SERIES, "float32", FLUX, "what cotrending took from the raw flux"),
    "trend_err": Variable(SERIES, "float32", FLUX, "uncertainty of `trend`; correlated in time"),
    "step_correction": Variable(
        SERIES, "float32", FLUX, "what step and tweak correction took from the raw flux"
    ),
    "flags": Variable(SERIES, "uint8", "", "our flags: gaps, outliers, steps, events"),
    "flux_without_harmonics": Variable(
        SERIES, "float32", FLUX, "`flux` less the harmonics found", optional=True
    ),
    "crowding_series": Variable(SERIES, "float32", "", "crowding as applied", optional=True),
    "flux_fraction_series": Variable(
        SERIES, "float32", "", "flux fraction as applied", optional=True
    ),
    "target": Variable(STAR, "int64", "", "KIC, EPIC or TIC number"),
    "ra": Variable(STAR, "float64", "deg", "right ascension"),
    "dec": Variable(STAR, "float64", "deg", "declination"),
    "magnitude": Variable(STAR, "float64", "mag", "Kepler or TESS magnitude"),
    "crowding": Variable(STAR, "float64", "", "the target's share of the flux, as applied"),
    "flux_fraction": Variable(STAR, "float64", "", "share of its light caught, as applied"),
    "notes": Variable(STAR, "int32", "", "one bit for each fallback taken"),
    "in_ensemble": Variable(STAR, "bool", "", "offered to the method to learn from"),
    "variability": Variable(STAR, "float32", "", "scatter over noise; 1 is the typical star's"),
    "white_noise": Variable(STAR, "float32", "ppm", "point-to-point scatter of `flux`"),
    "raw_transit_noise": Variable(STAR, "float32", "ppm", "`transit_noise` of the raw flux"),
    "transit_noise": Variable(STAR, "float32", "ppm", "scatter of 6.5 h means, high-passed"),
    "trend_uncertainty": Variable(
        STAR, "float32", "ppm", "rms of `trend_err`, relative to the corrected flux"
    ),
    "steps_detected": Variable(STAR, "int32", "", "sensitivity drops found"),
    "steps_corrected": Variable(STAR, "int32", "", "sensitivity drops corrected"),
    "outlier_count": Variable(STAR, "int32", "", "isolated outliers flagged"),
    "coefficients": Variable(BY_VECTOR, "float64", "", "strength of each basis vector"),
    "coefficient_err": Variable(BY_VECTOR, "float64", "", "its posterior standard deviation"),
    "prior_mean": Variable(BY_VECTOR, "float64", "", "what the neighbours predict"),
    "prior_width": Variable(BY_VECTOR, "float64", "", "standard deviation of that"),
    "likelihood_mean": Variable(BY_VECTOR, "float64", "", "what the star alone says"),
    "likelihood_width": Variable(BY_VECTOR, "float64", "", "standard deviation of that"),
    "prior_weight": Variable(STAR, "float64", "", "how much the prior counted; see the method"),
    "prior_goodness": Variable(STAR, "float64", "", "how well the prior fits, 0 to 1"),
    "goodness": Variable(STAR, "float32", "", "geometric mean of the three parts, 0 to 1"),
    "goodness_correlation": Variable(STAR, "float32", "", "1 if no shared trend is left"),
    "goodness_noise": Variable(STAR, "float32", "", "1 if no noise was added"),
    "goodness_variability": Variable(STAR, "float32", "", "1 if slow signals are unchanged"),
    "goodness_percentile": Variable(STAR, "float32", "%", "rank of `goodness` in the unit"),
    "goodness_correlation_percentile": Variable(STAR, "float32", "%", "rank of that part"),
    "goodness_noise_percentile": Variable(STAR, "float32", "%", "rank of that part"),
    "goodness_variability_percentile": Variable(STAR, "float32", "%", "rank of that part"),
    "basis": Variable(("vector", "cadence"), "float32", "", "cotrending basis vectors"),
    "covered": Variable(("cadence",), "bool", "", "the basis rests on data here"),
    "coarse_basis": Variable(("coarse_vector", "cadence"), "float32", "", "basis of step III"),
    "coarse_coefficients": Variable(
        ("star", "coarse_vector"), "float64", "", "coefficients of step III"
    ),
    "step_centre": Variable(("cadence",), "float32", "", "the ensemble's median step response"),
    "step_scale": Variable(("cadence",), "float32", "", "spread of the ensemble's step response"),
    "pool_target": Variable(("pool",), "int64", "", "the stars that the prior is made from"),
    "pool_ra": Variable(("pool",), "float64", "deg", "their right ascension"),
    "pool_dec": Variable(("pool",), "float64", "deg", "their declination"),
    "pool_magnitude": Variable(("pool",), "float64", "mag", "their magnitude"),
    "pool_coefficients": Variable(("pool", "vector"), "float64", "", "their coefficients"),
    "pool_coefficient_err": Variable(("pool", "vector"), "float64", "", "and uncertainties"),
    "pool_weight": Variable(
        ("pool", "band"), "float64", "", "their weight in each band", optional=True
    ),
    "pool_share": Variable(
        ("pool", "vector"), "float64", "", "their share in each vector", optional=True
    ),
    "basis_covariance": Variable(BY_BAND, "float64", "", "noise of the basis", optional=True),
    "basis_filter": Variable(BY_BAND, "float64", "", "shrinkage of the basis", optional=True),
    "basis_transform": Variable(
        ("vector", "frequency"), "float32", "", "the basis before shrinkage", optional=True
    ),
}
