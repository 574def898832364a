"""Steps VIII to X: fill the gaps, put back outliers and harmonics, and undo the aperture."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_opening

from pdc_dask.algorithms.aperture import ApertureCorrection, drifting_aperture, fixed_aperture
from pdc_dask.algorithms.cotrending import Fit
from pdc_dask.algorithms.gap_fill import fill_gaps
from pdc_dask.algorithms.logflux import from_log, to_log
from pdc_dask.algorithms.statistics import fill_linearly, row_median
from pdc_dask.algorithms.steps.polish import polish
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Flag, Note
from pdc_dask.datamodels.results import Cbvs, Corrected
from pdc_dask.pipeline.condition import Conditioned
from pdc_dask.pipeline.context import UnitContext
from pdc_dask.pipeline.prepare import Prepared


@dataclass(frozen=True, eq=False)
class Restored:
    """A block's usable stars."""

    corrected: Corrected
    cotrended: Array  # relative flux before step X, gaps and outliers filled linearly
    aperture: ApertureCorrection
    notes: Array


def restore(conditioned: Conditioned, fit: Fit, cbvs: Cbvs, context: UnitContext) -> Restored:
    block, curves, cleaning = conditioned.block, conditioned.curves, conditioned.cleaning
    timeline, gaps = context.timeline, curves.gaps
    bare = curves.flux - fit.trend
    # Outliers and harmonics go through the correction like any other light.
    flux = conditioned.without_drops - curves.flux
    if fit.gain is not None:
        flux *= fit.gain
    flux += bare
    trend = conditioned.without_drops - flux
    step_correction = block.curves.flux - conditioned.without_drops
    trend_err, flags = fit.trend_err.copy(), _flags(conditioned)
    for star in polish(bare, curves, cleaning.drops, timeline):
        change = -np.expm1(-star.change) * (1 + flux[star.row])
        flux[star.row] -= change
        step_correction[star.row] += change
        trend_err[star.row] = np.hypot(trend_err[star.row], star.error)
        flags[star.row, star.tweaks] |= np.uint8(Flag.TWEAK)

    notes = np.zeros(len(curves), np.int32)
    if context.learns:
        # The basis bridges a lone missing cadence well enough, but not a stretch.
        bare_stretches = np.flatnonzero(binary_opening(~cbvs.covered, np.ones(3, bool)))
        observed = ~gaps[:, bare_stretches]
        flags[:, bare_stretches] |= observed * np.uint8(Flag.NO_BASIS)
        notes[observed.any(axis=1)] = Note.PARTLY_COVERED

    cotrended = fill_linearly(flux, gaps | cleaning.outliers)
    settings = context.spec.settings.gap_fill
    filled = fill_gaps(
        cotrended, gaps, curves.protected, curves.target, timeline.cadence_days, settings
    )
    aperture = _aperture(block, row_median(flux, gaps), trend, fit.gain)

    def measured(values: Array) -> Array:
        np.copyto(values, np.nan, where=gaps)
        return values

    def final(relative: Array) -> Array:
        """In place, as is `measured`."""
        relative *= block.scale
        relative += block.level
        return aperture.apply(relative)

    without_harmonics = None
    if conditioned.harmonics is not None:
        without_harmonics = measured(final(from_log(to_log(flux) - conditioned.harmonics)))
    for series in (trend, trend_err, step_correction):
        series *= block.scale
    stars, apertures = block.stars.take(block.rows), block.apertures.take(block.rows)
    corrected = Corrected(
        time=stars.time,
        raw_flux=stars.flux,
        raw_flux_err=stars.flux_err,
        quality=stars.quality,
        flux=measured(final(flux)),
        flux_err=measured(block.scale * aperture.stretch * fit.error),
        filled_flux=final(filled.flux),
        trend=trend,
        trend_err=trend_err,
        step_correction=step_correction,
        flags=flags,
        flux_without_harmonics=without_harmonics,
        crowding_series=apertures.crowding_series,
        flux_fraction_series=apertures.flux_fraction_series,
    )
    return Restored(corrected, cotrended, aperture, notes | filled.notes)


def _flags(conditioned: Conditioned) -> Array:
    block, cleaning = conditioned.block, conditioned.cleaning
    flags = block.flags[block.rows] | cleaning.outliers * np.uint8(Flag.OUTLIER)
    flags |= (cleaning.events & ~cleaning.outliers) * np.uint8(Flag.EVENT)
    for row, drops in enumerate(cleaning.drops):
        for drop in drops:
            flags[row, drop.at] |= np.uint8(Flag.STEP)
    return flags


def _aperture(
    block: Prepared, middle: Array, trend: Array, gain: Array | None
) -> ApertureCorrection:
    """`middle` is the median of each cotrended relative flux."""
    median, apertures = (
        block.level[:, 0] + block.scale[:, 0] * middle,
        block.apertures.take(block.rows),
    )
    crowding, fraction = apertures.crowding_series, apertures.flux_fraction_series
    if crowding is None or fraction is None:
        return fixed_aperture(median, apertures.crowding, apertures.flux_fraction)
    if gain is None:
        return drifting_aperture(
            median, crowding, fraction, median[:, None] + block.scale * trend, 1.0
        )
    return drifting_aperture(median, crowding, fraction, median[:, None] / gain, gain)
