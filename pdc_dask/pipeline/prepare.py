"""Steps I and II: find the gaps, set aside stars that cannot be fitted, and fill linearly."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.cotrending import Curves
from pdc_dask.algorithms.drift import unexplained_change
from pdc_dask.algorithms.logflux import KNEE, to_log
from pdc_dask.algorithms.statistics import (
    cadences,
    fill_in_place,
    find_true,
    row_count,
    row_median,
    tiles,
    white_noise,
)
from pdc_dask.algorithms.variability import variability
from pdc_dask.datamodels.arrays import Array, Record
from pdc_dask.datamodels.flags import UNCORRECTED, Flag, Note
from pdc_dask.datamodels.results import Model
from pdc_dask.datamodels.stars import Stars
from pdc_dask.pipeline.checks import gap_bits
from pdc_dask.pipeline.model_grid import model_cadences
from pdc_dask.pipeline.own_light import altered_stars
from pdc_dask.pipeline.spec import ALONE, UnitSpec
from pdc_dask.pipeline.tables import Apertures, apertures_of, known_transits, lost_ephemerides

_RECOVERY_DAYS = 3.0
_ABSURD = np.float32(1000)
_UNCROWDED = 0.9
_MUCH_FLAGGED = 0.2  # of the cadences that have a flux


@dataclass(frozen=True, eq=False)
class Prepared(Record):
    """A block ready for cotrending. The four fields after `usable` hold only those stars."""

    stars: Stars
    flags: Array  # uint8 [star, cadence]
    notes: Array
    apertures: Apertures
    usable: Array  # bool [star]
    curves: Curves
    level: Array  # [usable, 1]: raw flux is level + scale * curves.flux
    scale: Array
    slow_change: Array  # [usable, shape], from `unexplained_change`
    recovering_stars: Array  # int [cadence]: how many are in a thermal recovery

    @property
    def rows(self) -> Array | slice:
        """Picks the usable stars, without a copy if they all are."""
        return slice(None) if self.usable.all() else self.usable


def prepare(stars: Stars, spec: UnitSpec, model: Model | None) -> Prepared:
    settings = spec.settings.input
    flagged = stars.quality & np.int64(gap_bits(spec.settings, spec.mission)).astype(np.int32) != 0
    # Archives write an exact zero for a missing flux.
    measured = np.isfinite(stars.flux) & np.isfinite(stars.time) & (stars.flux != 0)
    gaps = flagged | ~measured
    flags = np.zeros(gaps.shape, np.uint8)
    if model is not None and spec.method(model) not in ALONE:
        uncovered = ~model_cadences(stars, gaps, spec, model) & ~gaps
        flags[uncovered] = Flag.NO_BASIS
        gaps |= uncovered
    flux = stars.flux + np.float32(settings.flux_offset)
    median = row_median(flux, gaps)
    gaps |= _absurd(flux, gaps, median)
    known = known_transits(stars, spec) & ~gaps
    flags |= gaps * np.uint8(Flag.GAP) | known * np.uint8(Flag.KNOWN_TRANSIT)

    apertures = apertures_of(stars, spec)
    notes: Array = apertures.notes | _obstacles(stars, flux, gaps, median, settings.min_cadences)
    notes[(flags & np.uint8(Flag.NO_BASIS)).any(axis=1)] |= np.int32(Note.PARTLY_COVERED)
    if stars.notes is not None:
        notes |= stars.notes
    lost = row_count(flagged & measured)
    notes[lost > _MUCH_FLAGGED * row_count(measured)] |= np.int32(Note.MUCH_FLAGGED)
    notes[lost_ephemerides(stars, spec)] |= np.int32(Note.EPHEMERIS_UNUSED)
    usable = notes & UNCORRECTED == 0
    notes[~np.isfinite(stars.ra + stars.dec + stars.magnitude)] |= np.int32(Note.NO_POSITION)

    rows = slice(None) if usable.all() else usable
    kept, gaps, level = stars.take(rows), gaps[rows], median[rows, None]
    excess = np.ascontiguousarray(flux[rows], np.float32)
    excess -= level
    fill_in_place(excess, gaps)
    # Near zero a logarithm would distort the noise. On a far larger scale it is a straight line.
    additive = row_count(excess < (KNEE - 1) * level) > 0.01 * spec.grid.length
    scale = level.copy()
    if additive.any():
        scale[additive, 0] = 100 * np.percentile(np.abs(excess[additive]), 99, axis=1)
    relative = np.divide(excess, scale, out=excess)
    noise = white_noise(relative, gaps)
    coarse = ~(noise > 0)  # so coarsely quantised or sampled that most neighbours are equal
    noise[coarse] = np.diff(relative[coarse], axis=1).std(axis=1) + 1e-9

    unknown = ~((kept.flux_err > 0) & np.isfinite(kept.flux_err))
    error = kept.flux_err / scale
    np.copyto(error, noise[:, None], where=unknown)
    notes[rows] |= np.int32(Note.ADDITIVE_TREND) * additive
    notes[rows] |= np.int32(Note.NO_UNCERTAINTIES) * (unknown & ~gaps).any(axis=1)

    # A mask over nearly everything would leave nothing to fit.
    protected = known[rows].copy()
    protected[row_count(~(gaps | protected)) < settings.min_cadences] = False
    notes[rows] |= np.int32(Note.EPHEMERIS_UNUSED) * (known[rows] & ~protected).any(axis=1)
    recovering = _recovering(kept.quality, spec)
    skip = gaps | protected
    slow_change = _slow_change(relative, scale / level, skip, kept.motion, spec)
    pointing, centroid = _positions(kept)
    curves = Curves(
        target=kept.target,
        ra=kept.ra,
        dec=kept.dec,
        magnitude=kept.magnitude,
        flux=relative,
        error=error,
        gaps=gaps,
        protected=protected,
        noise=noise,
        variability=variability(relative, error, skip | recovering),
        has_step=np.zeros(len(kept), bool),
        motion=np.where(gaps[:, None], np.nan, kept.motion) if spec.method(model) == "ls" else None,
        slow=np.count_nonzero(slow_change, axis=1) > 0,
        pointing=pointing,
        centroid=centroid,
        background=kept.background,
        altered=None if model is None else altered_stars(kept, flags[rows], spec, model),
    )
    return Prepared(
        stars,
        flags,
        notes,
        apertures,
        usable,
        curves,
        level,
        scale,
        slow_change,
        recovering.sum(axis=0, dtype=np.int32),
    )


def _slow_change(flux: Array, factor: Array, skip: Array, motion: Array, spec: UnitSpec) -> Array:
    """`unexplained_change` of the relative flux, which is `flux` times each star's `factor`."""
    days = spec.grid.cadence_days
    return np.concatenate(
        [
            unexplained_change(to_log(flux[tile] * factor[tile]), skip[tile], motion[tile], days)
            for tile in tiles(max(len(flux), 1), spec.grid.length)
        ]
    )


def _positions(stars: Stars) -> tuple[Array, Array | None]:
    """The motion that many stars measured, and each star's own centroid where it may serve."""
    stands_in = stars.motion_is_centroid[:, None, None]
    # With a bright neighbour in the aperture, a centroid also follows the star's brightness.
    crowded = (stars.crowding < _UNCROWDED)[:, None, None]
    own = None if stars.centroid is None else np.where(crowded, np.nan, stars.centroid)
    if not stands_in.any():
        return stars.motion, own
    own = np.where(stands_in, stars.motion, np.nan if own is None else own)
    return np.where(stands_in, np.nan, stars.motion), own


def _absurd(flux: Array, gaps: Array, median: Array) -> Array:
    """Values so far from the rest that they are fill values or damage, not light."""
    absurd = np.zeros(flux.shape, bool)
    largest = np.fmax(np.fmax.reduce(flux, axis=1), -np.fmin.reduce(flux, axis=1))
    for row in np.flatnonzero(largest / _ABSURD > np.abs(median)):
        size = np.abs(flux[row])
        usual = np.quantile(size[~gaps[row]], 0.9)  # in case the median is simply near zero
        absurd[row] = (size / _ABSURD > max(abs(median[row]), usual)) & ~gaps[row]
    return absurd


def _obstacles(stars: Stars, flux: Array, gaps: Array, median: Array, least: int) -> Array:
    """Why each star cannot be corrected, if it cannot."""
    zeros = row_count(stars.flux == 0)
    valid = row_count(~gaps)
    constant = ((flux == median[:, None]) | gaps).all(axis=1)
    reasons = {
        Note.NON_POSITIVE_FLUX: (median <= 0) | (valid < least) & (zeros >= least),
        Note.TOO_FEW_CADENCES: valid < least,
        Note.CONSTANT_FLUX: constant,
    }
    return np.select(list(reasons.values()), list(map(int, reasons))).astype(np.int32)


def _recovering(quality: Array, spec: UnitSpec) -> Array:
    span = cadences(_RECOVERY_DAYS, spec.grid.cadence_days)
    cooled = quality & spec.mission.recovery_bits != 0
    recovering = np.zeros(quality.shape, bool)
    for row, last in zip(*find_true(cooled[:, :-1] & ~cooled[:, 1:]), strict=True):
        recovering[row, last + 1 : last + 1 + span] = True
    return recovering
