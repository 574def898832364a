"""Pick the parts of finished blocks apart, so that only small ones travel, and join the unit."""

import numpy as np

from pdc_dask.algorithms.steps.response import EnsembleResponse
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import UNCORRECTED
from pdc_dask.datamodels.results import Corrected, Model, Solution, Summary
from pdc_dask.pipeline.census import Census
from pdc_dask.pipeline.finish import Finished
from pdc_dask.pipeline.goodness import Judged, Reference, rank


def corrected(finished: Finished) -> Corrected:
    return finished.corrected


def summary(finished: Finished) -> Summary:
    return finished.summary


def judged(finished: Finished) -> Judged:
    return finished.judged


def reference_stars(block: Judged, census: Census) -> Reference:
    return block.curves.take(np.isin(block.curves.target, census.reference))


def solution(
    summaries: list[Summary],
    scores: list[Array],
    model: Model,
    coarse_model: Model,
    ordinary: EnsembleResponse,
    census: Census,
) -> Solution:
    stars = Summary.join(summaries)
    return Solution(
        summary=stars,
        goodness=rank(scores, stars.notes & UNCORRECTED == 0),
        model=model,
        coarse_basis=coarse_model.basis,
        spacecraft_time=census.timeline.time,
        step_centre=ordinary.centre,
        step_scale=ordinary.scale,
        variability_scale=census.variability_scale,
    )
