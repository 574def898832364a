"""Step VII and what follows it on one block, with its uncorrected stars put back in place."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.datamodels.arrays import Record
from pdc_dask.datamodels.results import Cbvs, Corrected, Summary
from pdc_dask.pipeline import methods
from pdc_dask.pipeline.condition import Conditioned
from pdc_dask.pipeline.context import UnitContext
from pdc_dask.pipeline.goodness import Judged, judge_block
from pdc_dask.pipeline.restore import restore
from pdc_dask.pipeline.slow_doubt import with_slow_doubt
from pdc_dask.pipeline.summarise import summarise
from pdc_dask.pipeline.uncorrected import uncorrected_series, uncorrected_summary
from pdc_dask.pipeline.verdicts import with_verdicts


@dataclass(frozen=True, eq=False)
class Finished(Record):
    corrected: Corrected
    summary: Summary
    judged: Judged


def finish(conditioned: Conditioned, cbvs: Cbvs, context: UnitContext) -> Finished:
    block = conditioned.block
    series, summaries, cotrended = [], [], conditioned.curves.flux
    if block.usable.any():
        fit = methods.fit(conditioned.curves, cbvs, context, coarse=False)
        fit = with_verdicts(fit, conditioned.curves, context)
        fit = with_slow_doubt(fit, block, context.method)
        restored = restore(conditioned, fit, cbvs, context)
        series.append(restored.corrected)
        summaries.append(summarise(conditioned, fit, restored, cbvs, context))
        cotrended = restored.cotrended
    judged = judge_block(conditioned, cotrended, context)
    if block.usable.all():
        return Finished(series[0], summaries[0], judged)

    series.append(uncorrected_series(block, context))
    coarse_vectors = conditioned.coarse_coefficients.shape[1]
    summaries.append(uncorrected_summary(block, coarse_vectors, len(cbvs.basis)))
    order = np.argsort(np.argsort(~block.usable, kind="stable"))
    return Finished(Corrected.join(series).take(order), Summary.join(summaries).take(order), judged)
