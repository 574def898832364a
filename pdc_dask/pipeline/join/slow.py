"""Solve for one star's slow light over all its units, and put it back at every cadence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.join.ensemble import expect_drifts
from pdc_dask.algorithms.join.instrument import (
    Visit,
    drift_size,
    expected_drifts,
    instrument_covariance,
)
from pdc_dask.algorithms.join.legendre import DRIFT_TERMS
from pdc_dask.algorithms.join.separation import Bins, consecutive_slices
from pdc_dask.algorithms.join.starlight import TICKS_A_BIN
from pdc_dask.algorithms.join.verdict import Verdict, judge
from pdc_dask.algorithms.logflux import from_log
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.joined import Drifts
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.pipeline.join.parts import Part

_BINS_A_UNIT, _LEAST_BINS_A_UNIT, _MOST_BINS = 30, 12, 720
_LEAST_FILL = 0.15  # of a bin
_YEARLY = 0.7  # correlation of the slow light with itself a year later
_VERY_UNSURE = 0.01  # typical slow error of a star in which nothing was found
_OTHER_UNITS = np.log(50)  # a level this far from the star's others is on another scale
_FEW_UNITS = 4  # fewer cannot show that a star is steady
_ODD_UNIT = 4.0  # drift, over what was expected


@dataclass(frozen=True, eq=False)
class Piece:
    """One unit's cadences of the joined curve, relative to the median of its segment."""

    flux: Array
    flux_err: Array
    slow_err: Array
    segment: int


def restore_slow_light(
    parts: Sequence[Part], references: Mapping[str, Drifts]
) -> tuple[list[Piece], int]:
    """Each part's piece, and the notes of the verdict. The parts are in order of time."""
    visits = _visits(parts, references)
    longest = max(visit.end - visit.start for visit in visits)
    days = longest / np.clip(_MOST_BINS // len(parts), _LEAST_BINS_A_UNIT, _BINS_A_UNIT)
    year = MISSIONS[parts[0].unit.key.mission].year_days
    pairs = zip(parts, expected_drifts(visits), strict=True)
    fluxes = [part.flux - mean @ part.shapes.legendre[:DRIFT_TERMS] for part, mean in pairs]
    bins = _binned(parts, fluxes, days, instrument_covariance(visits, year))
    counts = [own.stop - own.start for own in bins.units]
    crowding = np.repeat([visit.crowding for visit in visits], counts)
    known = any(part.summary.notes & Note.SLOW_VARIABILITY for part in parts)
    verdict = judge(bins, crowding, known, all(part.shapes.features for part in parts))

    for flux, part, terms in zip(fluxes, parts, verdict.terms, strict=True):
        flux -= terms @ part.shapes.legendre
    time = bins.ticks * (days / TICKS_A_BIN)
    pieces = _pieces(parts, fluxes, bins, time, verdict)
    return pieces, _notes(parts, verdict, time, days, year)


def _visits(parts: Sequence[Part], references: Mapping[str, Drifts]) -> list[Visit]:
    own = [references[part.unit.key.name] for part in parts]
    expected = expect_drifts(
        int(parts[0].summary.target), [part.response.features for part in parts], own
    )
    levels = [part.drift[0] for part in parts if not part.normalised]
    visits = []
    for part, drifts, expectation in zip(parts, own, expected, strict=True):
        start, end = part.unit.solution.spacecraft_time[part.shapes.covered][[0, -1]]
        typical = float(np.median(drift_size(drifts.drift))) if expectation else 0.0
        absolute = not part.normalised and abs(part.drift[0] - np.median(levels)) < _OTHER_UNITS
        aperture = float(part.summary.crowding), float(part.summary.flux_fraction)
        visits.append(
            Visit(start, end, *aperture, part.drift, part.response, expectation, typical, absolute)
        )
    return visits


def _binned(parts: Sequence[Part], fluxes: Sequence[Array], days: float, covariance: Array) -> Bins:
    tick = days / TICKS_A_BIN
    ticks, means, noise, legendres, photon_noise = [], [], [], [], []
    for part, flux in zip(parts, fluxes, strict=True):
        time, step = part.series.time[part.used], part.unit.grid.cadence_days
        # Equal bins from end to end, so that both ends of a unit are seen.
        count = max(1, round((time[-1] - time[0]) / days))
        starts = np.unique(np.searchsorted(time, np.linspace(time[0], time[-1], count + 1)[:-1]))
        sizes = np.diff(starts, append=len(time))
        kept = sizes >= min(_LEAST_FILL * days / step, sizes.max())
        columns = np.vstack([part.series.time, flux, part.shapes.legendre]).compress(part.used, 1)
        middle, mean, *legendre = (np.add.reduceat(columns, starts, axis=1) / sizes)[:, kept]
        nearest = np.rint(middle / tick)
        if len(mean) > 1:
            mean = mean + np.gradient(mean, middle) * (nearest * tick - middle)
        ticks.append(nearest.astype(np.int64))
        means.append(mean)
        noise.append(days / step / sizes[kept])
        legendres.append(np.transpose(legendre))
        photon_noise.append((1e-6 * part.summary.white_noise) ** 2 * step / days)
    return Bins(
        # Units may overlap by the few minutes that separate two kinds of cadence.
        ticks=np.maximum.accumulate(np.concatenate(ticks)),
        flux=np.concatenate(means),
        noise=np.concatenate(noise),
        least_noise=max(float(np.median(photon_noise)), 1e-14),
        units=consecutive_slices([len(own) for own in ticks]),
        legendre=np.concatenate(legendres),
        covariance=covariance,
    )


def _pieces(
    parts: Sequence[Part], fluxes: Sequence[Array], bins: Bins, time: Array, verdict: Verdict
) -> list[Piece]:
    """Take the neighbours' light from the apertures' log flux."""
    segments = np.array([verdict.segment[own.start] for own in bins.units])
    lights = [
        np.where(
            np.isfinite(flux), 1 + from_log(np.nan_to_num(flux)) / part.summary.crowding, np.nan
        )
        for part, flux in zip(parts, fluxes, strict=True)
    ]
    pieces = []
    for segment in range(segments[-1] + 1):
        members = np.flatnonzero(segments == segment).tolist()
        median = np.nanmedian(np.concatenate([lights[index] for index in members]))
        for index in members:
            part, own, light = parts[index], bins.units[index], lights[index] / median
            slow = np.exp(verdict.starlight[own]) * verdict.error[own]
            slow = np.where(
                np.isfinite(light), np.interp(part.series.time, time[own], slow), np.nan
            )
            error = part.relative_err * np.exp(fluxes[index]) / (part.summary.crowding * median)
            pieces.append(Piece(light, error, slow, segment))
    return pieces


def _notes(
    parts: Sequence[Part], verdict: Verdict, time: Array, days: float, year: float | None
) -> int:
    if verdict.found:
        yearly = year is not None and _repeats(verdict.starlight, time, days, year)
        return Note.SLOW_VARIABILITY | Note.NEAR_YEARLY * yearly
    # A change within one unit that the other units cannot speak for.
    doubted = np.array([bool(part.summary.notes & Note.SLOW_DOUBT) for part in parts])
    unsettled = (doubted & (verdict.surprise > _ODD_UNIT)).any() or len(parts) < _FEW_UNITS
    unsure = np.sqrt(np.mean(verdict.error**2)) > _VERY_UNSURE
    return Note.SLOW_DOUBT * bool(verdict.suspected or unsettled or unsure)


def _repeats(light: Array, time: Array, days: float, year: float) -> bool:
    """Whether the light is much the same a year later."""
    later = np.searchsorted(time, time + year - days / 2).clip(0, len(time) - 1)
    paired = np.abs(time[later] - time - year) <= days
    if paired.sum() < _BINS_A_UNIT:
        return False
    change = light[later[paired]] - light[paired]
    return bool(change.var() < 2 * (1 - _YEARLY) * light.var())
