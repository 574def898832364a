"""Steps VII to X on one block: cotrend, fill gaps, restore what was set aside, undo the aperture."""

from dataclasses import dataclass, fields

import numpy as np

from pdc_dask.algorithms.aperture import drifting_aperture, fixed_aperture
from pdc_dask.algorithms.cleaning import Cleaning
from pdc_dask.algorithms.cotrending import Fit
from pdc_dask.algorithms.gap_fill import fill_gaps
from pdc_dask.algorithms.logflux import from_log, to_log
from pdc_dask.algorithms.statistics import fill_linearly, row_median, white_noise
from pdc_dask.algorithms.steps.polish import polish
from pdc_dask.algorithms.transit_noise import transit_noise
from pdc_dask.model.arrays import Array, Record
from pdc_dask.model.flags import Flag, Note
from pdc_dask.model.results import Coefficients, Corrected, Model, Summary
from pdc_dask.pipeline import methods
from pdc_dask.pipeline.census import Census
from pdc_dask.pipeline.condition import Conditioned
from pdc_dask.pipeline.goodness import Judged, judge_block

_PPM = 1e6


@dataclass(frozen=True, eq=False)
class Finished(Record):
    corrected: Corrected
    summary: Summary
    judged: Judged


def finish(conditioned: Conditioned, model: Model, census: Census) -> Finished:
    """Every star starts as uncorrected; the usable ones are then overwritten."""
    block = conditioned.block
    series, numbers = {}, {}
    fit = None
    cotrended = conditioned.curves.flux
    if conditioned.cleaning is not None:
        fit = methods.fit(conditioned.curves, model, census, coarse=False)
        series, numbers, cotrended = _correct(conditioned, conditioned.cleaning, fit, census)

    def spread(values: Array | None, fallback) -> Array:
        if values is not None and block.usable.all():
            return values
        whole = np.array(fallback())
        if values is not None:
            whole[block.usable] = values
        return whole

    stars, count = block.stars, len(block.stars)
    gaps = block.flags & Flag.GAP != 0
    raw = lambda: np.where(gaps, np.nan, stars.flux)
    zero = lambda: np.zeros_like(stars.flux)
    corrected = Corrected(
        time=stars.time,
        raw_flux=stars.flux,
        raw_flux_err=stars.flux_err,
        quality=stars.quality,
        flux=spread(series.get("flux"), raw),
        flux_err=spread(series.get("flux_err"), lambda: np.where(gaps, np.nan, stars.flux_err)),
        filled_flux=spread(series.get("filled_flux"), raw),
        trend=spread(series.get("trend"), zero),
        trend_err=spread(series.get("trend_err"), lambda: zero() * np.nan),
        step_correction=spread(series.get("step_correction"), zero),
        flags=spread(series.get("flags"), lambda: block.flags),
        flux_without_harmonics=spread(series.get("flux_without_harmonics"), raw)
        if census.job.settings.harmonics.enabled
        else None,
        crowding_series=block.apertures.crowding_series,
        flux_fraction_series=block.apertures.flux_fraction_series,
    )
    nan = lambda: np.full(count, np.nan)
    none = lambda: np.zeros(count, np.int32)
    vectors = len(model.basis)
    coefficients = {
        field.name: spread(
            None if fit is None else getattr(fit.coefficients, field.name),
            lambda: np.full(
                (count,) if field.name in ("prior_weight", "prior_goodness") else (count, vectors),
                np.nan,
            ),
        )
        for field in fields(Coefficients)
    }
    summary = Summary(
        target=stars.target,
        ra=stars.ra,
        dec=stars.dec,
        magnitude=stars.magnitude,
        crowding=np.where(block.usable, block.apertures.crowding, 1.0),
        flux_fraction=np.where(block.usable, block.apertures.flux_fraction, 1.0),
        notes=spread(numbers.get("notes"), lambda: block.notes),
        in_ensemble=np.isin(stars.target, census.members)
        & (census.guide is None and census.method != "ls"),
        **{
            name: spread(numbers.get(name), nan)
            for name in (
                "variability",
                "white_noise",
                "raw_transit_noise",
                "transit_noise",
                "trend_uncertainty",
            )
        },
        **{
            name: spread(numbers.get(name), none)
            for name in ("steps_detected", "steps_corrected", "outlier_count")
        },
        coarse_coefficients=spread(
            conditioned.coarse_coefficients,
            lambda: np.full((count, conditioned.coarse_coefficients.shape[1]), np.nan),
        ),
        fit=Coefficients(**coefficients),
    )
    return Finished(corrected, summary, judge_block(conditioned, cotrended, census))


def _correct(conditioned: Conditioned, cleaning: Cleaning, fit: Fit, census: Census):
    block, curves, settings = conditioned.block, conditioned.curves, census.job.settings
    cadence_days, usable = census.timeline.cadence_days, block.usable
    gain = 1.0 if fit.gain is None else fit.gain
    gaps = curves.gaps
    cotrended = curves.flux - fit.trend
    inherited = census.guide is not None and census.job.short_cadence
    left = polish(
        to_log(cotrended),
        gaps | curves.protected,
        curves.noise,
        cleaning.drops,
        census.timeline.tweaks,
        cadence_days,
    )
    whole = cotrended + gain * (conditioned.without_drops - curves.flux)
    trend = conditioned.without_drops - whole
    shift = np.expm1(-left.change)
    whole = whole + shift * (1 + whole)
    bare = cotrended + shift * (1 + cotrended)
    smooth = fill_linearly(whole, gaps | cleaning.outliers)

    filled = fill_gaps(
        smooth, gaps, curves.protected, curves.target, cadence_days, settings.gap_fill
    )
    median = block.level[:, 0] + block.scale[:, 0] * row_median(whole, gaps)
    apertures = block.apertures.take(usable)
    if apertures.crowding_series is None or apertures.flux_fraction_series is None:
        aperture = fixed_aperture(median, apertures.crowding, apertures.flux_fraction)
    else:
        baseline = (
            median[:, None] / gain
            if fit.gain is not None
            else median[:, None] + block.scale * trend
        )
        aperture = drifting_aperture(
            median, apertures.crowding_series, apertures.flux_fraction_series, baseline, gain
        )

    def in_flux(relative):
        return aperture.apply(block.level + block.scale * relative)

    blank = np.where(gaps, np.float32(np.nan), np.float32(0))
    flags = (
        block.flags[usable]
        | cleaning.outliers * np.uint8(Flag.OUTLIER)
        | left.tweaked * np.uint8(Flag.TWEAK)
    )
    flags |= (cleaning.events & ~cleaning.outliers) * np.uint8(Flag.EVENT)
    for row, own in enumerate(cleaning.drops):
        for drop in own:
            flags[row, drop.at] |= np.uint8(Flag.STEP)
    trend_err = np.sqrt(fit.trend_err**2 + left.variance)
    series = {
        "flux": in_flux(whole) + blank,
        "flux_err": block.scale * aperture.stretch * fit.error + blank,
        "filled_flux": in_flux(filled.flux),
        "trend": block.scale * trend,
        "trend_err": block.scale * trend_err,
        "step_correction": block.scale * (block.curves.flux - trend - whole),
        "flags": flags,
    }
    if conditioned.harmonics is not None:
        series["flux_without_harmonics"] = (
            in_flux(from_log(to_log(whole) - conditioned.harmonics)) + blank
        )
    ppm = _PPM * (block.scale * aperture.stretch.mean(axis=1, keepdims=True) / aperture.level)[:, 0]
    corrected_steps = np.array([len(own) for own in cleaning.drops], np.int32)
    notes = block.notes[usable] | fit.notes | filled.notes
    notes[cleaning.detected > corrected_steps] |= Note.STEPS_CANCELLED
    if census.method == "ls":
        notes[block.stars.motion_is_centroid[usable]] |= Note.CENTROID_MOTION
        if census.job.short_cadence and settings.cotrend.method != "ls":
            notes |= Note.NO_LONG_CADENCE
    numbers = {
        "notes": notes,
        "variability": curves.variability,
        "white_noise": ppm * white_noise(smooth, gaps),
        "raw_transit_noise": ppm * transit_noise(block.curves.flux, gaps, cadence_days),
        "transit_noise": ppm * transit_noise(smooth, gaps, cadence_days),
        "trend_uncertainty": ppm * np.sqrt(np.mean(trend_err**2, axis=1, where=~gaps)),
        "steps_detected": cleaning.detected,
        "steps_corrected": corrected_steps,
        "outlier_count": cleaning.outliers.sum(axis=1, dtype=np.int32),
    }
    return series, numbers, smooth
