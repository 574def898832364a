"""Decide whether a star varies slowly, how sure its slow light is, and which gaps it spans."""

from dataclasses import dataclass, replace

import numpy as np

from pdc_dask.algorithms.join.hypotheses import SUSPECTED, beyond_the_instrument, fit_hypotheses
from pdc_dask.algorithms.join.separation import Bins, Separation, Separator
from pdc_dask.algorithms.join.starlight import TICKS_A_BIN
from pdc_dask.datamodels.arrays import Array

# As shares of the longest unit: periods that a unit alone cannot keep, and gaps too long to bridge.
_SLOW, _LONG_GAP = 0.75, 0.25
_FOUND = 12.0  # the log likelihood that slow light must gain to be kept
_FINAL_STEPS = 3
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
    starlight: Array  # [bin], log flux, about the mean of its segment
    error: Array  # [bin], likewise
    segment: Array  # [bin]
    surprise: Array  # [unit]: how many times wider than expected its drift had to be


def judge(bins: Bins, crowding: Array, known_to_vary: bool, refitted: bool) -> Verdict:
    """`crowding` is each bin's. If a unit alone found the star to vary, less evidence is asked;
    and more if its units were not `refitted`, since their leftovers are then less well known."""
    separator = Separator(_as_starlight(bins, crowding, np.zeros(len(crowding))))
    longest = max(np.ptp(bins.ticks[own]) for own in bins.units) + TICKS_A_BIN
    slow = separator.starlight.periods > _SLOW * longest
    worth = SUSPECTED if known_to_vary else _FOUND * (1 if refitted else 2)
    fits = fit_hypotheses(separator, slow, worth)
    varying = likeliest = fits.varying
    if fits.transient and fits.gain(fits.transient) > fits.gain(varying) + SUSPECTED:
        likeliest = fits.transient
        if beyond_the_instrument(separator, likeliest):
            varying = likeliest
    chosen, found = fits.steady, fits.gain(varying) > worth
    suspected = not found and (known_to_vary or fits.gain(likeliest) > SUSPECTED)

    if found:
        light = _starlight(separator, varying)
        if np.max((1 - crowding) * light**2 / 2) > _NONLINEAR:
            separator = Separator(_as_starlight(bins, crowding, light))
        chosen = likeliest = separator.fit(varying.sizes, _FINAL_STEPS)
    cautious = separator.cautious(likeliest, _CAUTION)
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
        suspected=suspected,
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
