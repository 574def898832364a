"""Print the paper's figures beside ours: `python -m benchmarks.paper [FOLDER ...]`.

One column is our simulator's; the other, if folders of archive files are given, is theirs.

variability lost
    Of the stars that PDC-LS cotrends, one less the share of a rotating star's true signal that the
    output keeps; the median. Real stars have no truth, so they are given sinusoids, which PDC-LS
    can protect as harmonics.
unchanged by harmonics removal
    The two outputs differ by less than the star's white noise, or a tenth of it. Removing one
    star's harmonics changes the basis, and so every other star a little.
time
    Share of the CPU time of `map`'s whole correction in memory.

Goodness is then compared with the archive's keywords. Our metric is also applied to NASA's flux,
which separates a difference of formula from a difference of correction.
"""

import argparse
import cProfile
import io
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from scipy.stats import spearmanr

from benchmarks import scores
from benchmarks.accuracy import FULL_PERIOD_DAYS, print_table
from benchmarks.contenders import Sample, read_samples
from benchmarks.scores import Figures
from pdc_dask.algorithms import goodness
from pdc_dask.algorithms.gap_fill import fill_gaps
from pdc_dask.algorithms.map import MapMethod
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError, ThinEnsembleError
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.results import Corrected, Solution
from pdc_dask.datamodels.stars import Tables
from pdc_dask.formats.inputs.listing import expand
from pdc_dask.formats.inputs.scan import scan
from pdc_dask.formats.inputs.sources import export_name, read_bytes
from pdc_dask.pipeline.condition import condition, judge_steps, step_responses
from pdc_dask.pipeline.prepare import prepare
from pdc_dask.pipeline.spec import UnitSpec
from pdc_dask.pipeline.unit import block_size, correct_unit
from pdc_dask.settings.convert import build_settings
from pdc_dask.simulation.channel import simulate_channel

GAVE_UP, STEPS = "ls gives up, %", "stars with steps, %"
UNCHANGED = "unchanged by harmonics, %"
PAPER = {GAVE_UP: 15.6, STEPS: 3.1, UNCHANGED: 97.0}
ROTATORS = ("fast", "medium", "slow")
TIMED_STEPS: dict[str, tuple[Callable[..., Any], ...]] = {
    "I-II gaps": (prepare,),
    "III, VII MAP": (MapMethod.learn, MapMethod.fit),
    "IV-VI cleaning": (step_responses, judge_steps, condition),
    "VIII gap filling": (fill_gaps,),
    "XI goodness": (
        goodness.correlation_goodness,
        goodness.noise_goodness,
        goodness.variability_goodness,
    ),
}
KEYWORDS = {
    "goodness": "PDC_TOT",
    "goodness_correlation": "PDC_COR",
    "goodness_noise": "PDC_NOI",
    "goodness_variability": "PDC_VAR",
}


@dataclass(frozen=True, eq=False)
class Result:
    """One correction of one unit."""

    flux: Array
    solution: Solution

    @property
    def gave_up(self) -> Array:
        return self.solution.summary.notes & Note.NOISE_CHECK_FAILED != 0


@dataclass(frozen=True, eq=False)
class Trial:
    """One unit, corrected in the three ways that the paper compares."""

    sample: Sample
    map: Result
    ls: Result
    harmonics: Result
    seconds: Figures  # by step, for `map`


def _spec(sample: Sample, method: str, *assignments: str) -> UnitSpec:
    settings = build_settings(method=method, assignments=assignments)
    return UnitSpec(sample.key.name, MISSIONS[sample.key.mission], sample.grid, settings)


def _correct(sample: Sample, spec: UnitSpec) -> Result:
    size = block_size(sample.grid)
    blocks = [sample.stars.take(slice(at, at + size)) for at in range(0, len(sample.stars), size)]
    outcome = correct_unit(blocks, spec)
    return Result(Corrected.join(outcome.corrected).flux, outcome.solution)


def try_methods(sample: Sample, tables: Tables) -> Trial:
    """`tables` go to PDC-LS alone."""
    # First, so that compilation is over before the timed run.
    harmonics = _correct(sample, _spec(sample, "map", "harmonics.enabled=true"))
    with cProfile.Profile(time.process_time) as profile:
        plain = _correct(sample, _spec(sample, "map"))
    spent = {entry.code: entry.totaltime for entry in profile.getstats()}
    seconds = {
        step: sum(spent[function.__code__] for function in functions)
        for step, functions in TIMED_STEPS.items()
    }
    seconds["all else"] = spent[correct_unit.__code__] - sum(seconds.values())
    ls = _correct(sample, replace(_spec(sample, "ls"), tables=tables))
    return Trial(sample, plain, ls, harmonics, seconds)


@scores.empty_rows_allowed()
def shares(trials: Sequence[Trial]) -> Figures:
    """The paper's percentages, over all the stars of `trials`."""
    stars: dict[str, list[bool]] = defaultdict(list)
    for trial in trials:
        flux = scores.relative(trial.map.flux)
        change = np.nanstd(scores.relative(trial.harmonics.flux) - flux, axis=1)
        stars[GAVE_UP].extend(trial.ls.gave_up)
        stars[STEPS].extend(trial.map.solution.summary.steps_detected > 0)
        stars[UNCHANGED].extend(~(change > scores.white_noise(flux)))
        stars["the same, to a tenth, %"].extend(~(change > 0.1 * scores.white_noise(flux)))
    figures = {name: 100 * float(np.mean(flags)) for name, flags in stars.items()}
    total = sum(sum(trial.seconds.values()) for trial in trials)
    for step in trials[0].seconds:
        figures[f"time {step}, %"] = 100 * sum(trial.seconds[step] for trial in trials) / total
    return figures


@scores.empty_rows_allowed()
def simulated_figures(stars: int, days: float) -> Figures:
    """PDC-LS is given the simulator's temperature, as NASA's had its own."""
    channel = simulate_channel(stars, days=days)
    sample = Sample(channel.key, channel.grid, channel.stars)
    trial = try_methods(sample, Tables(ancillary=channel.tables.ancillary))
    figures, truth = shares([trial]), scores.relative(channel.truth.clean)
    for kind in ROTATORS:
        rows = (channel.truth.kinds == kind) & ~trial.ls.gave_up
        for method, result in (("ls", trial.ls), ("map", trial.map)):
            kept = list(map(scores.kept_share, truth[rows], scores.relative(result.flux)[rows]))
            figures[f"{method} loses, {kind}, %"] = 100 * (1 - float(np.median(kept)))
    return figures


@scores.empty_rows_allowed()
def injected_figures(trials: Sequence[Trial], seeds: int) -> Figures:
    """The loss of sinusoids put into the units that are long enough to hold the slowest."""
    kept: dict[str, list[float]] = defaultdict(list)
    for trial, seed in product(trials, range(seeds)):
        sample, raw = trial.sample, trial.sample.stars.flux
        if sample.grid.length * sample.grid.cadence_days < FULL_PERIOD_DAYS:
            continue
        injection = scores.draw_injection(sample.without_gaps(raw), sample.grid, seed)
        stars = replace(sample.stars, flux=(raw * (1 + injection.signals)).astype(raw.dtype))
        ls, by_map = (
            _correct(replace(sample, stars=stars), _spec(sample, m)) for m in ("ls", "map")
        )
        for method, injected, plain in (("ls", ls, trial.ls), ("map", by_map, trial.map)):
            share = scores.kept_shares(injection, injected.flux, plain.flux, sample.crowding)
            share[ls.gave_up | trial.ls.gave_up] = np.nan
            for signal in scores.SINE_DAYS:
                kept[f"{method} loses, {signal}, %"].extend(share[injection.kinds == signal])
    return {name: 100 * (1 - float(np.nanmedian(values))) for name, values in kept.items()}


def read_keywords(folders: Sequence[Path]) -> dict[str, fits.Header]:
    """The light curve header of each file, by its name."""
    sources = (record.source for record in scan(expand(folders, exclude=None).files).records)
    return {export_name(at): fits.getheader(io.BytesIO(read_bytes(at)), 1) for at in sources}


def goodness_of_archive(trial: Trial, archive: Array) -> Array:
    """Our metric [part, star] of NASA's flux, with its crowding correction undone."""
    sample, days = trial.sample, trial.sample.grid.cadence_days
    spec = _spec(sample, "map")
    block, settings = prepare(sample.stars, spec, None), spec.settings.goodness
    after = (scores.relative(archive) * sample.crowding[:, None])[block.usable]
    gaps, targets = block.curves.gaps | np.isnan(after), block.curves.target
    before, after = block.curves.flux, scores.bridge(after)
    variability = trial.map.solution.summary.variability[block.usable]
    skip = gaps | (block.recovering_stars > 0)
    parts = np.full((3, len(sample.stars)), np.nan)
    parts[:, block.usable] = [
        goodness.correlation_goodness(after, gaps, targets, after, gaps, targets, settings),
        goodness.noise_goodness(before, after, gaps, days, settings),
        goodness.variability_goodness(before, after, skip, variability, days, settings),
    ]
    combined = goodness.combine(*parts)
    return np.array([getattr(combined, name) for name in KEYWORDS])


def print_goodness(trials: Sequence[Trial], headers: dict[str, fits.Header]) -> None:
    """Medians, and rank correlations with the keywords, over the stars that have them all."""
    units: list[Array] = []
    for trial in trials:
        if trial.sample.archive is not None:
            cards = [headers[name] for name in trial.sample.names]
            stated = np.array([[own.get(key) for own in cards] for key in KEYWORDS.values()], float)
            ours = [getattr(trial.map.solution.goodness, name) for name in KEYWORDS]
            units.append(np.array([stated, goodness_of_archive(trial, trial.sample.archive), ours]))
    values = np.concatenate(units, axis=2) if units else np.empty((3, len(KEYWORDS), 0))
    stated, of_archive, ours = values[:, :, np.isfinite(values).all(axis=(0, 1))]
    if stated.shape[1] < 3:
        print("\nThe files have no PDC keywords to compare with.")
        return
    columns: dict[str, Any] = {
        "keyword": np.median(stated, axis=1),
        "on NASA flux": np.median(of_archive, axis=1),
        "on map flux": np.median(ours, axis=1),
        "rank, NASA": [spearmanr(*pair).statistic for pair in zip(stated, of_archive, strict=True)],
        "rank, map": [spearmanr(*pair).statistic for pair in zip(stated, ours, strict=True)],
    }
    table = {name: dict(zip(KEYWORDS.values(), row, strict=True)) for name, row in columns.items()}
    print_table(f"Goodness of {stated.shape[1]} real stars: the keywords, and our metric", table)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER")
    parser.add_argument("--stars", type=int, default=1000, help="in the simulated channel")
    parser.add_argument("--days", type=float, default=90, help="length of the simulated channel")
    parser.add_argument("--injections", type=int, default=3, help="seeds for each archive unit")
    options = parser.parse_args(arguments)

    trials = []
    for sample in (sample for folder in options.folders for sample in read_samples(folder)):
        try:
            trials.append(try_methods(sample, Tables()))
        except ThinEnsembleError as error:
            print(f"Skipped: {error}")
    table = {"paper (real)": PAPER, "simulated": simulated_figures(options.stars, options.days)}
    title = f"The paper's figures; {options.stars} simulated stars"
    if trials:
        table["real"] = shares(trials) | injected_figures(trials, options.injections)
        title += f", {sum(len(trial.sample.stars) for trial in trials)} real"
    print_table(title, table)
    if trials:
        print_goodness(trials, read_keywords(options.folders))


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
