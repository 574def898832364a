"""Fit one star: choose its regressors, keep its events out of the fit, and sum the trend."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from pdc_dask.algorithms.cotrending import Timeline
from pdc_dask.algorithms.drift import slow_shapes
from pdc_dask.algorithms.eclipses import find_eclipses
from pdc_dask.algorithms.events import mark_events, search_boxes
from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.algorithms.noise.spectrum import model_noise
from pdc_dask.algorithms.solo.binning import Binned, bin_rows, bin_width
from pdc_dask.algorithms.solo.evidence import Hyperparameters, Regression, Solution
from pdc_dask.algorithms.solo.families import Family, measured, smooth
from pdc_dask.algorithms.solo.motion import motion_terms
from pdc_dask.algorithms.solo.schedule import drift_family, event_families, resumptions
from pdc_dask.algorithms.solo.sky import sky_families
from pdc_dask.algorithms.statistics import cadences, row_spread
from pdc_dask.algorithms.steps.response import whitened_score
from pdc_dask.datamodels.arrays import Array

_WILD_SKY = 30.0  # central ranges; scattered light does rise that steeply
_ROUNDS, _ROUNDS_OF_ROLL = 4, 3  # the last fit of a roll starts close to its answer
_BAR = 1.0  # log evidence that a family must add
_LARGE = 8  # regressors in a family
_STARLIGHT_DEGREE = 20  # enough for a supernova's onset
_EVENT_WEIGHT = 1e-3  # an event that lasts to the end must not leave the series to extrapolate
_BASIS_DAYS = (0.1, 1.0)
_STEEPEST = 0.5  # log flux for each pixel; a steeper fit has found the star in its own centroid
_MOST_EVENTS = 0.5  # of the observed cadences; more are its ordinary variability
_LOUD = 2.0  # the rms of the changes between cadences, over their robust scatter
_SLIVER_DAYS = 0.2
# The posterior takes the spectrum and the families as known, and is too narrow by about these
# factors on simulated truth. Alone, it also misses the changes of focus that a basis would hold.
_CALIBRATION, _CALIBRATION_BESIDE_BASIS = 3.0, 1.5
_LEAST_DOUBT, _DOUBTFUL_SHARE = 1e-3, 1 / 3  # rms in log flux; and of the corrected star's rms


@dataclass(frozen=True, eq=False)
class Star:
    """One star, from its first observed cadence to its last."""

    first: int
    flux: Array  # log flux, less any `shared` trend
    gaps: Array
    protected: Array
    pointing: Array | None  # [2, cadence]
    centroid: Array | None
    background: Array | None  # [1, cadence]
    shared: Array | None  # the trend that a basis gave it
    keeps_slow_light: bool


@dataclass(frozen=True, eq=False)
class Response:
    """A star's trend, in log flux about its mean."""

    loss: Array
    sky: Array
    error: Array
    hyper: Hyperparameters
    centroid_alone: bool
    doubtful: bool  # its slow regressors could not be told from the star


def fit_star(
    star: Star, timeline: Timeline, hyper: Hyperparameters | None, coarse: bool
) -> Response | None:
    """None if there is nothing to fit it to. A `coarse` fit finds its own events."""
    days = timeline.cadence_days
    motion = motion_terms(star.pointing, star.centroid, star.gaps, star.protected, days)
    families, known = list(motion.families), motion.known
    if star.shared is not None and not motion.rolls and (coarse or star.keeps_slow_light):
        # The basis has left nothing that would mislead the search for events, and less than
        # these regressors would take from a large slow signal.
        return None
    if (background := measured(star.background, star.gaps, _WILD_SKY)) is not None:
        families += sky_families(background, days)
    if not families:
        return None
    families += _time_families(star, timeline, motion.rolls)
    if hyper is not None and len(hyper.variance) != len(families):
        hyper = None  # what was masked since has changed what can be measured
    if hyper is not None:
        # Small families get another chance. Large ones are most of the cost.
        tried = (hyper.variance > 0) | [
            len(each.series) < _LARGE or not motion.rolls for each in families
        ]
        families, hyper = (
            list(compress(families, tried)),
            replace(hyper, variance=hyper.variance[tried]),
        )
    family = np.repeat(np.arange(len(families)), [len(each.series) for each in families])
    rows, size = _standardised(families, family, star)
    skip = star.gaps | _closed_up(star.protected, star.gaps, days) | ~known
    if np.count_nonzero(~skip) < np.count_nonzero(~star.gaps) / 10:
        skip = star.gaps
    whole = rows
    if star.keeps_slow_light:
        rows = _less_slow_shapes(rows, star.gaps, skip)
    data = bin_rows(rows, skip, bin_width(star.gaps, days), days)

    found = _solve(data, family, hyper, coarse, motion.rolls)

    gradient = found.coefficients[family[found.used] == 0] / size[0]
    if motion.centroid_alone and not motion.rolls and np.linalg.norm(gradient) > _STEEPEST:
        return fit_star(replace(star, centroid=None), timeline, None, coarse)
    kind = np.array([each.kind for each in families])[family[found.used]]
    used, coefficients = rows[found.used], found.coefficients.astype(np.float32)
    error, alone_and_steady = np.zeros(len(skip)), star.shared is None and not motion.rolls
    if not coarse:
        # A family may be dropped only because starlight hides it, so its doubt stays. A roll or a
        # basis is measured well enough to do without.
        root, series = (found.root_of_all, rows[:-1]) if alone_and_steady else (found.root, used)
        draws = root.astype(np.float32) @ series
        error = np.sqrt(np.einsum("kt,kt->t", draws, draws))
        error *= _CALIBRATION if star.shared is None else _CALIBRATION_BESIDE_BASIS
    loss, sky = ((coefficients * (kind == name)) @ used for name in ("loss", "sky"))
    doubtful = alone_and_steady and not star.keeps_slow_light
    doubtful = doubtful and _is_doubtful(error[~skip], (star.flux - loss - sky)[~skip])
    if star.keeps_slow_light and motion.rolls:
        # The roll's mean loss changes slowly too, and stays in with the starlight.
        error = np.hypot(error, coefficients @ whole[found.used] - loss - sky)
    if not known[~star.gaps].all():
        # An interpolated position may be wrong by as much as the image moves in a cadence.
        error = np.hypot(error, ~known * np.diff(loss[known]).std())
    return Response(loss, sky, error, found.hyper, motion.centroid_alone, doubtful)


def _is_doubtful(error: Array, starlight: Array) -> bool:
    """Whether the trend's doubt is large, both in itself and beside what is left of the star."""
    return bool(np.sqrt(np.mean(error**2)) > max(_LEAST_DOUBT, _DOUBTFUL_SHARE * starlight.std()))


def _solve(
    data: Binned, family: Array, hyper: Hyperparameters | None, coarse: bool, rolls: bool
) -> Solution:
    if hyper is None:
        first = Regression(data, family, None).solve(_ROUNDS, 0.0 if rolls else None)
        hyper = first.hyper
        if coarse:
            residual = data.rows[-1] - first.coefficients @ data.rows[first.used]
            # Hundreds of rolls pin the response, so only loud events call for a second, costly fit.
            change = np.diff(residual[~data.missing])
            if rolls and change.std() < _LOUD * row_spread(change[None])[0]:
                return first
            data = _without_events(data, residual)
    rounds = _ROUNDS_OF_ROLL if rolls and not coarse else _ROUNDS
    return Regression(data, family, hyper).solve(rounds, None if coarse else _BAR)


def _time_families(star: Star, timeline: Timeline, rolls: bool) -> list[Family]:
    size, days = len(star.gaps), timeline.cadence_days
    families = list(event_families(star.gaps, timeline, star.first))
    if not star.keeps_slow_light and (star.shared is None or rolls):
        families.append(drift_family(size, days))
    if star.shared is not None:
        # Where the star's own motion does better, the noisier basis can give way.
        # A roll's mean loss is slow, so its fast part cannot be replaced without the rest.
        if rolls:
            families.append(Family("basis", star.shared[None]))
        for scale in _BASIS_DAYS:
            fast = star.shared - smooth(star.shared, scale / days, ~star.gaps)
            families.append(Family("basis", fast[None]))
    return families


def _standardised(families: list[Family], family: Array, star: Star) -> tuple[Array, Array]:
    """The regressors and the flux about their means, each family divided by its rms; those rms."""
    rows = np.vstack([*(each.series for each in families), star.flux], dtype=np.float32)
    share = (~star.gaps / np.count_nonzero(~star.gaps)).astype(np.float32)
    before = np.bincount(family, np.square(rows[:-1]) @ share)
    rows -= (rows @ share)[:, None]
    variance = np.bincount(family, np.square(rows[:-1]) @ share)
    size = np.where(variance > 1e-10 * before + 1e-30, np.sqrt(variance), np.inf)  # or constant
    rows[:-1] /= size.astype(np.float32)[family, None]
    return rows, size


def _less_slow_shapes(rows: Array, gaps: Array, skip: Array) -> Array:
    """As a family with a prior, slow starlight would compete with recoveries, and often lose."""
    size = len(skip)
    shapes = np.vstack([np.ones(size), slow_shapes(size, _STARLIGHT_DEGREE)])
    seen = shapes * ~gaps * np.where(skip, _EVENT_WEIGHT, 1)
    normal = seen @ seen.T
    normal += 1e-6 * normal[0, 0] * np.eye(len(shapes))  # for long gaps
    return (rows - np.linalg.solve(normal, seen @ rows.T).T @ shapes).astype(np.float32)


def _without_events(data: Binned, residual: Array) -> Binned:
    """Transits, eclipses and flares as missing data, before the pipeline has searched for them."""
    residual, missing = residual[None].astype(np.float32), data.missing[None]
    bands, noise = bands_for(residual.shape[1]), np.diff(residual[~missing]).std(keepdims=True)
    events = find_eclipses(residual, missing, data.days)
    model = model_noise(residual, missing | events, noise + 1e-9, bands)
    score = bands.crop(whitened_score(model, bands, data.days))
    boxes = search_boxes(score, missing | events, data.days)
    events |= mark_events(boxes, np.ones(bands.size), data.days)
    if np.count_nonzero(events & ~missing) > _MOST_EVENTS * np.count_nonzero(~missing):
        return data
    return replace(
        data, missing=data.missing | _closed_up(events[0] & ~data.missing, data.missing, data.days)
    )


def _closed_up(events: Array, gaps: Array, cadence_days: float) -> Array:
    """With the few cadences between a break and an event soon after it.

    They may be the first part of that event, and alone they would decide the recovery.
    """
    closed, reach = events.copy(), cadences(_SLIVER_DAYS, cadence_days)
    for start in np.append(0, resumptions(gaps, cadence_days)):
        if len(found := np.flatnonzero(events[start : start + reach])):
            closed[start : start + found[-1]] = True
    return closed
