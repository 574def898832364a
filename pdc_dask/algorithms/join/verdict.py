"""Decide whether a star varies slowly, how sure its slow light is, and which gaps it spans."""

from dataclasses import dataclass, replace

import numpy as np

from pdc_dask.algorithms.join.legendre import DRIFT_TERMS
from pdc_dask.algorithms.join.separation import Bins, Separation, Separator, Sizes
from pdc_dask.algorithms.join.starlight import TICKS_A_BIN
from pdc_dask.model.arrays import Array

# As shares of the longest unit: periods that a unit alone cannot keep, and gaps too long to bridge.
_SLOW, _LONG_GAP = 0.75, 0.25
# The log likelihood that slow light must gain to be kept, and to be suspected.
_FOUND, _SUSPECTED = 12.0, 5.0
_FIRST_UNITS, _FIRST_STEPS = 4, 10  # a few units give the fast bands cheaply
_STEPS, _STEADY_STEPS, _FINAL_STEPS = 4, 2, 3
_SPARE = 1e-3
_CAUTION = 0.5  # standard errors of each band's power
_TIED = 0.5  # a change across a gap is measured if its error is below this share of its usual size
_NONLINEAR = 1e-3  # an error in log flux that is worth another linearisation
_FAINTEST = 0.05  # relative starlight; keeps the linearisation finite


@dataclass(frozen=True, eq=False)
class Verdict:
    """What to take from the aperture's log flux, and how well that is known."""

    terms: Array  # [unit, term] of the Legendre series
    found: bool  # slow variability, which is kept
    suspected: bool  # some evidence for it, but it is left out
    evidence: float  # the log likelihood that it gains
    starlight: Array  # [bin], log flux, about the mean of its segment
    error: Array  # [bin], likewise
    segment: Array  # [bin]
    surprise: Array  # [unit]: how many times wider than expected its drift had to be


def judge(bins: Bins, crowding: Array, known_to_vary: bool) -> Verdict:
    """`crowding` is each bin's. Slow light is fitted first, so that if the fits have not quite
    converged, that counts against it. If a unit alone found the star to vary, less is asked."""
    separator = Separator(_as_starlight(bins, crowding, np.zeros(len(crowding))))
    longest = max(np.ptp(bins.ticks[own]) for own in bins.units) + TICKS_A_BIN
    slow = separator.starlight.periods > _SLOW * longest
    varying = separator.fit(_first_sizes(separator, slow), _STEPS)
    chosen = separator.fit(replace(varying.sizes, power=varying.sizes.power * ~slow), _STEADY_STEPS)
    if varying.evidence - chosen.evidence > _SUSPECTED:
        chosen = separator.fit(chosen.sizes, _STEADY_STEPS)
    evidence = varying.evidence - chosen.evidence
    found = evidence > (_SUSPECTED if known_to_vary else _FOUND)

    if found:
        light = _starlight(separator, varying)
        if np.max((1 - crowding) * light**2 / 2) > _NONLINEAR:
            separator = Separator(_as_starlight(bins, crowding, light))
        chosen = varying = separator.fit(varying.sizes, _FINAL_STEPS)
    cautious = separator.cautious(varying, _CAUTION)
    covariance = separator.instrument_covariance(cautious)
    segment = _segments(separator, chosen, covariance, _LONG_GAP * longest, found)
    light = _starlight(separator, chosen)
    averaging = segment[:, None] == np.arange(segment[-1] + 1)
    averaging = averaging / averaging.sum(axis=0)
    hidden = _starlight(separator, cautious) - light
    with_mean = covariance @ averaging
    variance = covariance.diagonal() - 2 * with_mean[range(len(segment)), segment]
    variance += np.vecdot(averaging.T, with_mean.T)[segment]
    variance += (hidden - (hidden @ averaging)[segment]) ** 2
    return Verdict(
        terms=chosen.terms,
        found=found,
        suspected=not found and (known_to_vary or evidence > _SUSPECTED),
        evidence=evidence,
        starlight=light - (light @ averaging)[segment],
        error=np.sqrt(variance.clip(0)),
        segment=segment,
        surprise=np.sqrt((chosen.sizes.unit_scale * chosen.sizes.star_scale)[:, 1]),
    )


def _as_starlight(bins: Bins, crowding: Array, about: Array) -> Bins:
    """The aperture's log flux as the star's own, linearised about that log starlight."""
    about = np.maximum(about, np.log(_FAINTEST))
    held = 1 + crowding * np.expm1(about)
    stretch = held / (crowding * np.exp(about))
    return replace(
        bins,
        flux=about + (bins.flux - np.log(held)) * stretch,
        legendre=bins.legendre * stretch[:, None],
    )


def _starlight(separator: Separator, separation: Separation) -> Array:
    return separator.bins.flux - separator.instrument(separation)


def _first_sizes(separator: Separator, slow: Array) -> Sizes:
    """Slow light starts large: from zero it would never be found."""
    bins = separator.bins
    rough = []
    for own in bins.units:
        cubic = bins.legendre[own, :DRIFT_TERMS]
        rough.append(bins.flux[own] - cubic @ np.linalg.lstsq(cubic, bins.flux[own])[0])
    fast = np.concatenate(rough)
    within = np.mean([bins.flux[own].var() for own in bins.units])
    white = max(np.median(np.diff(fast, 2) ** 2) / 6, bins.least_noise)
    power = np.where(slow, within / 4, fast.var() / 8) + bins.least_noise / 100
    lengths = np.array([own.stop - own.start for own in bins.units])
    whole = np.flatnonzero(lengths >= np.median(lengths))
    few = Separator(
        bins.of_units(np.unique(whole[np.linspace(0, len(whole) - 1, _FIRST_UNITS).astype(int)]))
    )
    bands = len(few.starlight.periods)
    first = few.fit(few.sizes(power[:bands], white), _FIRST_STEPS).sizes
    # Other units may hold what these lack, and a power near zero recovers only slowly.
    power[:bands] = np.where(
        slow[:bands], power[:bands], first.power + _SPARE * first.power[~slow[:bands]].max()
    )
    return separator.sizes(power, first.white)


def _segments(
    separator: Separator, chosen: Separation, covariance: Array, long_gap: float, found: bool
) -> Array:
    """Count up at each long gap between units, unless the data measure the change across it."""
    bins = separator.bins
    breaks = np.zeros(len(bins.ticks), int)
    for own in bins.units[1:]:
        left, right = own.start - 1, own.start
        if bins.ticks[right] - bins.ticks[left] > long_gap:
            doubt = covariance[left, left] + covariance[right, right] - 2 * covariance[left, right]
            usual = separator.starlight.variance_of_change(chosen.sizes.power, left, right)
            breaks[right] = not (found and doubt < _TIED**2 * usual)
    return breaks.cumsum()
