"""Run the pipeline in memory on simulated channels."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.scores import relative
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.results import Corrected, Model, Solution
from pdc_dask.datamodels.stars import Grid, Tables
from pdc_dask.pipeline.spec import UnitSpec
from pdc_dask.pipeline.unit import correct_unit
from pdc_dask.settings.convert import build_settings
from pdc_dask.simulation.channel import simulate_channel

simulated = cache(simulate_channel)


@dataclass
class Result:
    series: Corrected
    solution: Solution
    grid: Grid

    @property
    def summary(self):
        return self.solution.summary

    @property
    def relative(self):
        return relative(self.series.flux)

    def model(self):
        solution = self.solution
        known = (solution, self.summary.target, self.series)
        return Model(self.grid, solution.spacecraft_time, solution.cbvs, "the model", *known)


def corrected(channel, *assignments, stars=None, block=128, tables=None, model=None, **arrays):
    """`arrays` replace fields of the channel's stars."""
    stars = replace(channel.stars if stars is None else stars, **arrays)
    settings, key = build_settings(assignments=assignments), channel.key
    spec = UnitSpec(
        "the unit",
        MISSIONS[key.mission],
        channel.grid,
        settings,
        tables or Tables(),
        key.is_short_cadence,
    )
    blocks = [stars.take(slice(at, at + block)) for at in range(0, len(stars), block)]
    outcome = correct_unit(blocks, spec, model=model)
    return Result(Corrected.join(outcome.corrected), outcome.solution, channel.grid)


def errors(result, truth):
    """Each star's rms error, over its white noise."""
    return np.nanstd(result.relative - relative(truth.clean), axis=1) / truth.noise


def with_signal(channel, rows, signal):
    flux = channel.stars.flux.copy()
    flux[rows] *= 1 + signal
    return flux
