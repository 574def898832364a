"""Stars that cannot be corrected come out as they went in, with a note that says why."""

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Flag
from pdc_dask.datamodels.results import Coefficients, Corrected, Summary
from pdc_dask.pipeline.context import UnitContext
from pdc_dask.pipeline.prepare import Prepared


def uncorrected_series(block: Prepared, context: UnitContext) -> Corrected:
    stars, flags = block.stars.take(~block.usable), block.flags[~block.usable]
    gaps = flags & Flag.GAP != 0
    flux, zero = np.where(gaps, np.nan, stars.flux), np.zeros_like(stars.flux)
    whole_aperture = None if block.apertures.crowding_series is None else zero + 1
    return Corrected(
        time=stars.time,
        raw_flux=stars.flux,
        raw_flux_err=stars.flux_err,
        quality=stars.quality,
        flux=flux,
        flux_err=np.where(gaps, np.nan, stars.flux_err),
        filled_flux=flux,
        trend=zero,
        trend_err=zero * np.nan,
        step_correction=zero,
        flags=flags,
        flux_without_harmonics=flux if context.spec.settings.harmonics.enabled else None,
        crowding_series=whole_aperture,
        flux_fraction_series=whole_aperture,
    )


def uncorrected_summary(block: Prepared, coarse_vectors: int, vectors: int) -> Summary:
    stars = block.stars.take(~block.usable)

    def unknown(*shape: int) -> Array:
        return np.full((len(stars), *shape), np.nan)

    none, one, by_vector = np.zeros(len(stars), np.int32), np.ones(len(stars)), unknown(vectors)
    return Summary(
        target=stars.target,
        ra=stars.ra,
        dec=stars.dec,
        magnitude=stars.magnitude,
        crowding=one,
        flux_fraction=one,
        notes=block.notes[~block.usable],
        in_ensemble=none.astype(bool),
        variability=unknown(),
        white_noise=unknown(),
        raw_transit_noise=unknown(),
        transit_noise=unknown(),
        trend_uncertainty=unknown(),
        steps_detected=none,
        steps_corrected=none,
        outlier_count=none,
        coarse_coefficients=unknown(coarse_vectors),
        fit=Coefficients(
            coefficients=by_vector,
            coefficient_err=by_vector,
            prior_mean=by_vector,
            prior_width=by_vector,
            likelihood_mean=by_vector,
            likelihood_width=by_vector,
            prior_weight=unknown(),
            prior_goodness=unknown(),
        ),
    )
