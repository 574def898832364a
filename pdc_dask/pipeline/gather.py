"""Pick the parts of finished blocks apart, so that only small ones travel, and join the unit."""

import numpy as np

from pdc_dask.algorithms.steps.response import EnsembleResponse
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import UNCORRECTED
from pdc_dask.datamodels.results import Cbvs, Corrected, Solution, Summary
from pdc_dask.pipeline.context import UnitContext
from pdc_dask.pipeline.finish import Finished
from pdc_dask.pipeline.goodness import Judged, Reference, rank


def corrected(finished: Finished) -> Corrected:
    return finished.corrected


def summary(finished: Finished) -> Summary:
    return finished.summary


def judged(finished: Finished) -> Judged:
    return finished.judged


def reference_stars(block: Judged, context: UnitContext) -> Reference:
    return block.curves.take(np.isin(block.curves.target, context.reference))


def solution(
    summaries: list[Summary],
    scores: list[Array],
    cbvs: Cbvs,
    coarse_cbvs: Cbvs,
    ordinary: EnsembleResponse,
    context: UnitContext,
) -> Solution:
    stars = Summary.join(summaries)
    return Solution(
        summary=stars,
        goodness=rank(scores, stars.notes & UNCORRECTED == 0),
        cbvs=cbvs,
        coarse_basis=coarse_cbvs.basis,
        spacecraft_time=context.timeline.time,
        step_centre=ordinary.centre,
        step_scale=ordinary.scale,
        variability_scale=context.variability_scale,
    )
