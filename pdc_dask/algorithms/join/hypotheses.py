"""Fit a star as steady, as a slow variable, and as having had an outburst or a fading."""

from dataclasses import dataclass, replace

import numpy as np

from pdc_dask.algorithms.join.legendre import DRIFT_TERMS, TERMS
from pdc_dask.algorithms.join.separation import Bins, Separation, Separator, Sizes
from pdc_dask.datamodels.arrays import Array

SUSPECTED = 5.0  # a gain in log likelihood that is worth a note, and more steps
_FIRST_UNITS, _FIRST_STEPS = 4, 10  # a few units give the fast bands cheaply
_STEPS, _STEADY_STEPS, _TRANSIENT_STEPS = 4, 2, 6
_SPARE = 1e-3  # of the strongest fast band, added to all: a power near zero recovers only slowly
_ODD_WINDOW = 12.0  # power seen over power expected
_MOST_TRANSIENTS = 3
_BEYOND_WIGGLES = 8.0  # a transient's rms about a cubic, over that of the usual wiggles
_BEYOND_DROPS = 0.015  # its range in log flux
_WINDOW_COST = 1.5  # log likelihood, for each window that holds a transient


@dataclass(frozen=True, eq=False)
class Hypotheses:
    steady: Separation
    varying: Separation
    transient: Separation | None  # tried only if some stretch stands out

    def gain(self, separation: Separation) -> float:
        """Its log likelihood over the steady star's."""
        windows = separation.sizes.transient > 1e-2 * separation.sizes.transient.max()
        return separation.evidence - self.steady.evidence - _WINDOW_COST * windows.sum()


def fit_hypotheses(separator: Separator, slow: Array, worth: float) -> Hypotheses:
    """`slow` marks the bands that a steady star lacks, and `worth` is the gain that keeps them.

    Slow light is fitted first, so that if the fits have not quite converged, that counts
    against it.
    """
    varying = separator.fit(_first_sizes(separator, slow), _STEPS)
    steady = separator.fit(replace(varying.sizes, power=varying.sizes.power * ~slow), _STEADY_STEPS)
    if varying.evidence - steady.evidence > SUSPECTED:
        steady = separator.fit(steady.sizes, _STEADY_STEPS)
    varies = varying.evidence - steady.evidence > worth
    transient = _with_transients(separator, varying if varies else steady)
    if transient is not None and varies:
        # The slow bands may have been needed only for the transient.
        sizes = replace(transient.sizes, power=transient.sizes.power * ~slow)
        alone = separator.fit(sizes, _STEPS)
        transient = alone if alone.evidence > transient.evidence - worth else transient
    return Hypotheses(steady, varying, transient)


def beyond_the_instrument(separator: Separator, separation: Separation) -> bool:
    """Whether a transient is too large for a poor aperture's wiggles, or a drop that was missed.
    Those also come once, so only size tells them from starlight."""
    bins = separator.bins
    light = separator.transients.light(separation.weighted, separation.sizes.transient)
    variances = bins.covariance.diagonal().reshape(-1, TERMS)
    ratios = [
        rough.var() / (np.mean(bins.legendre[own] ** 2, axis=0) * prior)[DRIFT_TERMS:].sum()
        for rough, own, prior in zip(_less_drifts(bins, light), bins.units, variances, strict=True)
        if prior[DRIFT_TERMS:].any()
    ]
    return bool(max(ratios, default=0) > _BEYOND_WIGGLES**2 and np.ptp(light) > _BEYOND_DROPS)


def _less_drifts(bins: Bins, series: Array) -> list[Array]:
    """Each unit's part of a series, less a cubic."""
    cubics = [(bins.legendre[own, :DRIFT_TERMS], series[own]) for own in bins.units]
    return [part - cubic @ np.linalg.lstsq(cubic, part)[0] for cubic, part in cubics]


def _first_sizes(separator: Separator, slow: Array) -> Sizes:
    """Slow light starts large: from zero it would never be found."""
    bins = separator.bins
    rough = _less_drifts(bins, bins.flux)
    fast = np.concatenate(rough)
    within = np.mean([bins.flux[own].var() for own in bins.units])
    white = max(np.median(np.diff(fast, 2) ** 2) / 6, bins.least_noise)
    power = np.where(slow, within / 4, fast.var() / 8) + bins.least_noise / 100

    lengths = np.array([len(part) for part in rough])
    whole = np.flatnonzero(lengths >= np.median(lengths))
    chosen = np.unique(whole[np.linspace(0, len(whole) - 1, _FIRST_UNITS).astype(int)])
    few = Separator(bins.of_units(chosen))
    bands = len(few.starlight.periods)
    first = few.fit(few.sizes(power[:bands], white), _FIRST_STEPS).sizes
    quick = np.flatnonzero(~slow[:bands])
    power[quick] = first.power[quick] + _SPARE * first.power[quick].max(initial=0)
    return separator.sizes(power, first.white)


def _with_transients(separator: Separator, best: Separation) -> Separation | None:
    """Offer a transient wherever the instrument had to be unusual, or the star unlike itself."""
    usual = separator.separate(separator.sizes(best.sizes.power, best.sizes.white))
    seen, expected = separator.transients.gradients(usual.weighted, usual.inverse)
    excess = seen / expected.clip(1e-300)
    odd = np.argsort(-excess)[:_MOST_TRANSIENTS]
    odd = odd[excess[odd] > _ODD_WINDOW]
    if not len(odd):
        return None
    start = separator.transients.around(odd) * (excess[odd] / expected[odd]).max()
    return separator.fit(replace(usual.sizes, transient=start), _TRANSIENT_STEPS)
