"""The solo method behind the common cotrending interface, alone or after a basis."""

from dataclasses import dataclass, replace

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Fit, Timeline, no_cbvs, no_coefficients
from pdc_dask.algorithms.drift import slow_shapes, unexplained_change
from pdc_dask.algorithms.logflux import to_log
from pdc_dask.algorithms.solo.star import Star, fit_star
from pdc_dask.algorithms.verdicts import follows_background
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.results import Cbvs

# A slow change that the image's drift does not explain is starlight if its rms is above the first.
# What the instrument then adds to it stays too: about the second.
_SURELY_STARLIGHT, _DRIFT_LEFT = 0.08, 0.02


@dataclass(frozen=True)
class SoloMethod:
    """`coarse` is for a trend that precedes the search for events, and has no uncertainty."""

    coarse: bool = False

    def learn(self, ensemble: Curves, timeline: Timeline) -> Cbvs:
        return no_cbvs("solo", timeline)

    def fit(self, block: Curves, cbvs: Cbvs, timeline: Timeline) -> Fit:
        """Each star's trend; zero, with a note, if neither its motion nor its sky is known."""
        slow, zero = _has_slow_light(block, timeline), np.zeros_like(block.flux)
        nothing = Fit(
            zero, zero, block.error, np.zeros(len(block), np.int32), no_coefficients(block)
        )
        fit, fitted = self._refine(nothing, block, timeline, slow)
        notes = np.where(fitted, fit.notes | slow * Note.SLOW_VARIABILITY, Note.NO_REGRESSORS)
        drift = _DRIFT_LEFT * (slow & fitted)[:, None] * slow_shapes(len(timeline.time))[0]
        doubt = np.hypot(fit.trend_err, drift, dtype=np.float32)
        return replace(fit, notes=notes.astype(np.int32), trend_err=doubt)

    def complement(self, shared: Fit, block: Curves, timeline: Timeline) -> Fit:
        """A fit to a basis, with what each star's own motion and sky explain of the rest."""
        slow = shared.notes & Note.SLOW_VARIABILITY != 0
        return self._refine(shared, block, timeline, slow)[0]

    def _refine(
        self, fit: Fit, block: Curves, timeline: Timeline, slow: Array
    ) -> tuple[Fit, Array]:
        """The better fit, and the stars that had something to be fitted to."""
        shared = None if fit.gain is None else -np.log(fit.gain)
        flux = to_log(block.flux - fit.trend)
        loss, sky, doubt = np.zeros((3, *flux.shape), np.float32)
        notes, hyperparameters = fit.notes.copy(), np.full(len(block), None)
        for row in range(len(block)):
            star = _star(block, row, flux, shared, bool(slow[row]))
            hyper = None if block.hyperparameters is None else block.hyperparameters[row]
            if (found := fit_star(star, timeline, hyper, self.coarse)) is None:
                continue
            ends = star.first, flux.shape[1] - star.first - len(star.flux)
            parts = [found.loss, found.sky, found.error]
            loss[row], sky[row], doubt[row] = np.pad(parts, ((0, 0), ends), mode="edge")
            hyperparameters[row] = found.hyper
            if found.centroid_alone:
                notes[row] |= Note.CENTROID_MOTION
            if found.doubtful:
                notes[row] |= Note.SLOW_DOUBT
        change = np.expm1(-loss)
        gain = (1 + change) * (1 if fit.gain is None else fit.gain)
        refined = replace(
            fit,
            trend=fit.trend - change * (1 + block.flux - fit.trend) + np.expm1(sky),
            trend_err=np.hypot(fit.trend_err, doubt),
            error=fit.error * (1 + change),
            notes=notes,
            gain=gain,
            hyperparameters=hyperparameters,
        )
        return refined, np.array([hyper is not None for hyper in hyperparameters])


def _star(block: Curves, row: int, flux: Array, shared: Array | None, slow: bool) -> Star:
    first, last = np.flatnonzero(~block.gaps[row])[[0, -1]]

    def own(series: Array | None) -> Array | None:
        return None if series is None else series[row, ..., first : last + 1]

    seen = row, slice(first, last + 1)
    return Star(
        first=int(first),
        flux=flux[seen],
        gaps=block.gaps[seen],
        protected=block.protected[seen],
        pointing=own(block.pointing),
        centroid=own(block.centroid),
        background=None if block.background is None else own(block.background[:, None]),
        shared=own(shared),
        keeps_slow_light=slow,
    )


def _has_slow_light(block: Curves, timeline: Timeline) -> Array:
    motion = block.pointing
    if motion is None:
        motion = np.full((len(block), 2, len(timeline.time)), np.nan)
    change = unexplained_change(to_log(block.flux), block.gaps, motion, timeline.cadence_days)
    slow = np.linalg.norm(change, axis=1) > _SURELY_STARLIGHT
    suspects = block.take(slow)
    slow[slow] = ~follows_background(suspects, suspects.flux, timeline.cadence_days)
    return slow
