"""Step XI: two parts of the goodness metric need only the star, the third needs the ensemble."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms import goodness
from pdc_dask.algorithms.statistics import fill_linearly
from pdc_dask.datamodels.arrays import Array, Rows
from pdc_dask.datamodels.results import Goodness
from pdc_dask.pipeline.condition import Conditioned
from pdc_dask.pipeline.context import UnitContext


@dataclass(frozen=True, eq=False)
class Reference(Rows):
    """Cotrended relative flux."""

    target: Array
    flux: Array
    gaps: Array


@dataclass(frozen=True, eq=False)
class Judged(Rows):
    """A block's usable stars."""

    curves: Reference
    noise: Array
    variability: Array


def judge_block(conditioned: Conditioned, after: Array, context: UnitContext) -> Judged:
    """Outliers and drops are out of both curves, so only the cotrending is judged."""
    curves, settings = conditioned.curves, context.spec.settings.goodness
    kept = Reference(curves.target, after, curves.gaps)
    if not len(curves):
        return Judged(kept, np.empty(0), np.empty(0))
    before = curves.flux
    if conditioned.harmonics is not None:
        before = fill_linearly(
            conditioned.without_drops, curves.gaps | conditioned.cleaning.outliers
        )
    days, skip = context.timeline.cadence_days, curves.gaps | context.timeline.recovering
    return Judged(
        kept,
        goodness.noise_goodness(before, after, curves.gaps, days, settings),
        goodness.variability_goodness(before, after, skip, curves.variability, days, settings),
    )


def join_reference(parts: list[Reference]) -> Reference:
    joined = Reference.join(parts)
    return joined.take(np.argsort(joined.target))


def score(judged: Judged, reference: Reference, context: UnitContext) -> Array:
    """The three parts for each usable star: [star, part]."""
    own = judged.curves
    correlation = np.full(len(own), np.nan)
    if len(own) and len(reference):
        correlation = goodness.correlation_goodness(
            own.flux,
            own.gaps,
            own.target,
            reference.flux,
            reference.gaps,
            reference.target,
            context.spec.settings.goodness,
        )
    return np.column_stack([correlation, judged.noise, judged.variability])


def rank(scores: list[Array], usable: Array) -> Goodness:
    parts = np.full((len(usable), 3), np.nan)
    parts[usable] = np.concatenate(scores)
    return goodness.combine(*parts.T)
