"""How slow signals survive the join: `python -m benchmarks.years [FOLDER] [--seeds ...]`.

FOLDER holds the same Kepler stars in many quarters. One star in four gets a signal, multiplied into
its own share of the raw flux, and is compared with its untouched result. Without FOLDER the stars
are simulated, and compared with their truth. Stitching divides each quarter by its median.

| Figure | Meaning |
|---|---|
| kept KIND | the median share of the signal that survives |
| within 2 slow_err | the share of the variables' cadences whose error that covers |
| invented | stars under 0.5 ppt in NASA's flux, or in truth, that are over 1 ppt in ours |
| found in the others | the share of stars with nothing added that get SLOW_VARIABILITY |
| echo | the mean correlation of a star with itself a Kepler year later |
| echo of aperiodic stars | the same, less stars that also correlate months off that lag |
| seam | the jump between quarters over the star's usual change in as long; 1 is seamless |
| CPU | that of joining over that of correcting, both in memory |
"""

import argparse
import time as clock
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy import print_table
from benchmarks.contenders import Sample, read_samples
from benchmarks.scores import Figures, empty_rows_allowed, spread
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.joined import UnitResults
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.results import Corrected
from pdc_dask.pipeline.join import join_star, measure_drifts, reference_rows
from pdc_dask.pipeline.spec import UnitSpec
from pdc_dask.pipeline.unit import correct_unit
from pdc_dask.settings.convert import build_settings
from pdc_dask.simulation.instrument import YEAR
from pdc_dask.simulation.slow_variables import SLOW_VARIABLES
from pdc_dask.simulation.years import simulate_years

EVERY = 4
BIN = 0.5  # days
QUIET, INVENTED = 5e-4, 1e-3
PERIODIC = 0.25  # correlation at lags 30 to 120 days off the year


@dataclass(frozen=True, eq=False)
class Curve:
    """One star over all quarters."""

    time: Array
    flux: Array  # logarithm, NaN in gaps
    slow_err: Array | None = None
    notes: int = 0


@dataclass(frozen=True)
class Recovery:
    kind: str
    kept: float
    covered: float


def correct(sample: Sample, method: str = "multiscale") -> UnitResults:
    key = sample.key
    spec = UnitSpec(key.name, MISSIONS[key.mission], sample.grid, build_settings(method=method))
    outcome = correct_unit([sample.stars], spec)
    rows = np.arange(len(sample.stars))
    return UnitResults(key, sample.grid, outcome.solution, rows, Corrected.join(outcome.corrected))


def joined(units: Sequence[UnitResults], rows: Sequence[int]) -> list[Curve]:
    references = {}
    for unit in units:
        chosen = reference_rows(unit.solution)
        few = replace(unit, rows=chosen, corrected=unit.corrected.take(chosen))
        references[unit.key.name] = measure_drifts(few)
    targets = units[0].solution.summary.target
    stars = (join_star(int(targets[row]), units, references) for row in rows)
    return [
        Curve(s.time, np.log(s.flux.astype(float)), s.slow_err / s.flux, s.notes) for s in stars
    ]


def stitched(times: Sequence[Array], fluxes: Sequence[Array], rows: Sequence[int]) -> list[Curve]:
    time = np.hstack(times)
    flux = np.hstack([flux / np.nanmedian(flux, axis=1, keepdims=True) for flux in fluxes])
    return [Curve(time[row], np.log(flux[row].astype(float))) for row in rows]


def ours(units: Sequence[UnitResults], rows: Sequence[int]) -> dict[str, list[Curve]]:
    series = [unit.corrected for unit in units]
    return {
        "stitched": stitched([s.time for s in series], [s.flux for s in series], rows),
        "joined": joined(units, rows),
    }


def recovery(kind: str, curve: Curve, without: Array, signal: Array) -> Recovery:
    """`without` is the star's log flux with no such signal."""
    seen = np.isfinite(curve.flux + without)
    change, signal = (curve.flux - without)[seen], signal[seen]
    miss = np.abs(change - signal - np.median(change - signal))
    covered = np.nan if curve.slow_err is None else np.mean(miss <= 2 * curve.slow_err[seen])
    return Recovery(kind, np.polyfit(signal, change, 1)[0], float(covered))


def kept(found: Sequence[Recovery]) -> Figures:
    kinds = [kind for kind in SLOW_VARIABLES if any(one.kind == kind for one in found)]
    shares = {f"kept {k}": np.median([one.kept for one in found if one.kind == k]) for k in kinds}
    return shares | {"within 2 slow_err": np.mean([one.covered for one in found])}


@empty_rows_allowed()
def binned(curve: Curve) -> Array:
    seen = np.isfinite(curve.time + curve.flux)
    index = (curve.time[seen] / BIN).astype(int)
    return np.bincount(index, curve.flux[seen]) / np.bincount(index)


def correlation(series: Array, days: float) -> float:
    lag = round(days / BIN)
    both = np.isfinite(series[lag:] + series[:-lag])
    return np.corrcoef(series[lag:][both], series[:-lag][both])[0, 1]


def seam(curve: Curve, starts: Sequence[float]) -> float:
    seen = np.isfinite(curve.time + curve.flux)
    time, flux, series, jumps = curve.time[seen], curve.flux[seen], binned(curve), []
    for edge in np.searchsorted(time, starts):
        if 0 < edge < len(time) and (gap := time[edge] - time[edge - 1]) < 5:
            left = flux[:edge][time[:edge] > time[edge - 1] - BIN].mean()
            right = flux[edge:][time[edge:] < time[edge] + BIN].mean()
            lag = round(gap / BIN) + 1
            jumps.append(abs(right - left) / spread(series[lag:] - series[:-lag]))
    return np.median(jumps) / 0.6745


def artefacts(
    curves: Sequence[Curve], standard: Sequence[Curve], starts: Sequence[float]
) -> Figures:
    """Of stars with nothing added. `standard` says which are quiet, and which periodic."""
    series, standards = [binned(c) for c in curves], [binned(c) for c in standard]
    echo = np.array([correlation(one, YEAR) for one in series])
    lags = YEAR + np.outer([-1, 1], np.arange(30, 120, BIN)).ravel()
    periodic = np.array(
        [max(correlation(one, lag) for lag in lags) > PERIODIC for one in standards]
    )
    quiet = [own for own, one in zip(series, standards, strict=True) if np.nanstd(one) < QUIET]
    seams = [seam(curve, starts) for curve in curves]
    found = [bool(curve.notes & Note.SLOW_VARIABILITY) for curve in curves]
    return {
        "quiet stars": len(quiet),
        "invented": sum(np.nanstd(one) > INVENTED for one in quiet),
        "found in the others": np.nan if curves[0].slow_err is None else np.mean(found),
        "echo": echo.mean(),
        "echo of aperiodic stars": echo[~periodic].mean(),
        "seam": np.median(seams),
        "seam p90": np.percentile(seams, 90),
    }


def _starts(units: Sequence[UnitResults]) -> list[float]:
    return [np.nanmin(unit.corrected.time) - 0.01 for unit in units[1:]]


def read_years(folder: Path) -> list[Sample]:
    samples = sorted(read_samples(folder), key=lambda sample: sample.grid.first)
    if any(sample.stars.target.tolist() != samples[0].stars.target.tolist() for sample in samples):
        raise SystemExit(f"{folder}: every quarter must hold the same stars")
    return samples


def archive_curves(samples: Sequence[Sample]) -> list[Curve]:
    fluxes = [sample.without_gaps(sample.archive) for sample in samples]
    return stitched([s.stars.time for s in samples], fluxes, range(len(samples[0].stars)))


def score_real(samples: Sequence[Sample], seeds: Sequence[int]) -> dict[str, Figures]:
    everyone, kinds = range(len(samples[0].stars)), list(SLOW_VARIABLES)
    joined([correct(sample) for sample in samples[:2]], [0])  # loads the kernels
    before = clock.process_time()
    units = [correct(sample) for sample in samples]
    between = clock.process_time()
    plain = ours(units, everyone)
    cpu = (clock.process_time() - between) / (between - before)

    start = np.nanmin(samples[0].stars.time)
    days = np.arange(0, np.nanmax(samples[-1].stars.time) - start + 1, 0.1)
    found: dict[str, list[Recovery]] = {name: [] for name in plain}
    for seed in seeds:
        rng = np.random.default_rng(seed)
        rows = rng.permutation(everyone)[::EVERY]
        drawn = [kinds[(turn + seed) % len(kinds)] for turn in range(len(rows))]
        signals = [SLOW_VARIABLES[kind].light(days, rng) for kind in drawn]
        changed = [correct(_injected(sample, rows, start + days, signals)) for sample in samples]
        for name, curves in ours(changed, rows).items():
            for row, kind, signal, curve in zip(rows, drawn, signals, curves, strict=True):
                truth = np.interp(curve.time, start + days, signal)
                found[name].append(recovery(kind, curve, plain[name][row].flux, truth))

    nasa, starts = archive_curves(samples), _starts(units)
    table = {name: kept(found[name]) | artefacts(plain[name], nasa, starts) for name in plain}
    table["joined"]["CPU"] = cpu
    return table | {"NASA": artefacts(nasa, nasa, starts)}


def _injected(sample: Sample, rows: Array, time: Array, signals: Sequence[Array]) -> Sample:
    flux = sample.stars.flux.copy()
    for row, signal in zip(rows, signals, strict=True):
        light = np.interp(sample.stars.time[row], time, signal)
        flux[row] *= 1 + sample.crowding[row] * np.expm1(light)
    return replace(sample, stars=replace(sample.stars, flux=flux))


def score_simulated(stars: int, seeds: Sequence[int]) -> dict[str, Figures]:
    kinds = list(SLOW_VARIABLES)
    found: dict[str, list[Recovery]] = {}
    steady: dict[str, list[Curve]] = {}
    truths: list[Curve] = []
    for seed in seeds:
        channels = list(simulate_years(stars, seed, variables=list(SLOW_VARIABLES.values())))
        units = [correct(Sample(one.key, one.grid, one.stars)) for one in channels]
        truth = np.log(np.hstack([one.truth.clean for one in channels]).astype(float))
        for name, curves in ours(units, range(stars)).items():
            variables = zip(kinds, curves, truth, strict=False)
            found.setdefault(name, []).extend(recovery(k, c, 0 * t, t) for k, c, t in variables)
            steady.setdefault(name, []).extend(curves[len(kinds) :])
        truths.extend([Curve(c.time, t) for c, t in zip(curves, truth, strict=True)][len(kinds) :])
    starts = _starts(units)
    table = {name: kept(found[name]) | artefacts(steady[name], truths, starts) for name in found}
    return table | {"truth": artefacts(truths, truths, starts)}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, metavar="FOLDER")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2, 3])
    parser.add_argument("--stars", type=int, default=48, help="of a simulation")
    options = parser.parse_args(arguments)
    if options.folder:
        print_table(
            f"Injected into {options.folder}", score_real(read_years(options.folder), options.seeds)
        )
    else:
        print_table("Simulated years", score_simulated(options.stars, options.seeds))


if __name__ == "__main__":
    main()
