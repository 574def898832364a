"""One unit of work: the paper's steps I to XI, in order.

Stages alternate between a block of stars and the whole ensemble. Each goes through `call`, which
either runs it at once or adds it to a task graph, so both ways run the very same functions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pdc_dask.datamodels.stars import Grid
from pdc_dask.pipeline import gather
from pdc_dask.pipeline.condition import (
    coarse_members,
    condition,
    cotrend_coarsely,
    judge_steps,
    members,
    step_responses,
)
from pdc_dask.pipeline.context import block_statistics, build_context
from pdc_dask.pipeline.finish import finish
from pdc_dask.pipeline.goodness import join_reference, score
from pdc_dask.pipeline.methods import learn
from pdc_dask.pipeline.prepare import prepare
from pdc_dask.pipeline.spec import UnitSpec

BLOCK_SIZE = 128
_BLOCK_SAMPLES = BLOCK_SIZE * 5000


def block_size(grid: Grid) -> int:
    """Stars in a block: fewer when the series are long, so that a task's memory stays the same."""
    return max(1, min(BLOCK_SIZE, _BLOCK_SAMPLES // grid.length))


def call_now(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


@dataclass(frozen=True)
class Outcome:
    """Whatever `call` returns for each block's Corrected, and for the unit's Solution."""

    corrected: list[Any]
    solution: Any


def correct_unit(
    blocks: Sequence[Any], spec: UnitSpec, *, model: Any = None, call: Callable[..., Any] = call_now
) -> Outcome:
    """Correct blocks of Stars, by their own ensemble or by a Model."""

    def each(stage: Callable[..., Any], inputs: Sequence[Any], *shared: Any) -> list[Any]:
        return [call(stage, block, *shared) for block in inputs]

    # I, II: gaps, filled linearly.
    prepared = each(prepare, blocks, spec, model)
    context = call(build_context, each(block_statistics, prepared, spec), spec, model)
    # III: coarse cotrending.
    coarse_cbvs = call(learn, each(coarse_members, prepared, context), context, True)
    coarse = each(cotrend_coarsely, prepared, coarse_cbvs, context)
    # IV, V, VI: sensitivity drops, harmonics, outliers. The coarse trend is restored.
    ordinary = call(judge_steps, each(step_responses, coarse, context), context)
    conditioned = each(condition, coarse, ordinary, context)
    # VII: cotrending. VIII, IX, X: gap filling, harmonics restored, crowding and flux fraction.
    cbvs = call(learn, each(members, conditioned, context), context, False)
    finished = each(finish, conditioned, cbvs, context)
    # XI: goodness.
    judged = each(gather.judged, finished)
    reference = call(join_reference, each(gather.reference_stars, judged, context))
    scores = each(score, judged, reference, context)
    summaries = each(gather.summary, finished)
    solution = call(gather.solution, summaries, scores, cbvs, coarse_cbvs, ordinary, context)
    return Outcome(each(gather.corrected, finished), solution)
