"""Print the accuracy tables: `python -m benchmarks.accuracy [FOLDER ...]`.

Without a folder, our own simulated channels are scored against their truth. A folder of archive
files is compared with NASA's flux and has signals injected; one that holds a truth.npz is scored
against that. With --alone each star is corrected by itself, and a folder gives one table.
benchmarks/scores.py defines each figure.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import alone, scores
from benchmarks.contenders import CONTENDERS, FOR_ENSEMBLES, Sample, read_samples
from benchmarks.scores import Figures, Output
from pdc_dask.datamodels.errors import InputError, ThinEnsembleError
from pdc_dask.simulation.channel import Truth, simulate_channel
from pdc_dask.simulation.schedule import OBSERVATORIES

Table = Mapping[str, Figures]  # by method
BASELINE = "least-squares"
FULL_PERIOD_DAYS = 60  # twice the slowest injected signal


def print_table(title: str, table: Table) -> None:
    """As Markdown, a row for each figure."""
    print(f"\n### {title}\n\n| {'figure':<26} |", *(f"{method:>13} |" for method in table))
    print(f"|{'-' * 28}|" + f"{'-' * 14}:|" * len(table))
    for name in dict.fromkeys(name for figures in table.values() for name in figures):
        values = (figures.get(name, np.nan) for figures in table.values())
        cells = ("" if np.isnan(value) else f"{value:.3f}" for value in values)
        print(f"| {name:<26} |", *(f"{cell:>13} |" for cell in cells), flush=True)


@scores.empty_rows_allowed()
def median_of(tables: Sequence[Table]) -> Table:
    """Each figure's median over the tables that have it."""
    return {
        method: {
            name: float(np.nanmedian([table[method].get(name, np.nan) for table in tables]))
            for name in dict.fromkeys(name for table in tables for name in table[method])
        }
        for method in tables[0]
    }


def over_baseline(table: Table) -> Table:
    """The errors as ratios to those of plain least squares on the same channel."""
    errors = {name: value for name, value in table[BASELINE].items() if name.startswith("error")}
    return {
        method: {name: figures[name] / error for name, error in errors.items()}
        for method, figures in table.items()
    }


def score_truth(sample: Sample, truth: Truth, methods: Sequence[str]) -> Table:
    """Each method on one simulated channel."""
    return {method: scores.against_truth(CONTENDERS[method](sample), truth) for method in methods}


def print_truth(title: str, tables: Sequence[Table]) -> None:
    """The median over channels, absolute and against the baseline."""
    title += f"; median of {len(tables)} channels" if len(tables) > 1 else ""
    print_table(title, median_of(tables))
    if BASELINE in tables[0]:
        ratios = median_of([over_baseline(table) for table in tables])
        print_table("The same errors over those of least squares", ratios)


def load_truth(folder: Path, sample: Sample) -> Truth:
    """The truth of a simulation on disk, in the sample's order; None for what it lacks."""
    with np.load(folder / "truth.npz") as saved:
        row_of = {name: row for row, name in enumerate(saved["names"])}
        rows = [row_of[name] for name in sample.names]
        found: dict[str, Any] = dict.fromkeys(field.name for field in fields(Truth))
        found |= {name: saved[name][rows] for name in found if name in saved}
    return Truth(**found)


def score_injections(plain: Sequence[tuple[Sample, Mapping[str, Output]]], seeds: int) -> Table:
    """The median kept share of each signal, pooled over units and seeds."""
    shares: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for sample, outputs in plain:
        for seed in range(seeds):
            raw = sample.stars.flux
            injection = scores.draw_injection(sample.without_gaps(raw), sample.grid, seed)
            stars = replace(sample.stars, flux=(raw * (1 + injection.signals)).astype(raw.dtype))
            for method, output in outputs.items():
                flux = CONTENDERS[method](replace(sample, stars=stars)).flux
                kept = scores.kept_shares(injection, flux, output.flux, sample.crowding)
                for kind in scores.SIGNALS:
                    if 2 * scores.SINE_DAYS.get(kind, 0) <= _days(sample):
                        shares[method][kind].extend(kept[injection.kinds == kind])
    with scores.empty_rows_allowed():
        return {
            method: {f"kept {kind}": float(np.nanmedian(kept)) for kind, kept in by_kind.items()}
            for method, by_kind in shares.items()
        }


def print_archive(samples: Sequence[Sample], methods: Sequence[str], seeds: int) -> None:
    """A table for each unit, then the injections."""
    plain = []
    for sample in samples:
        try:
            outputs = {method: CONTENDERS[method](sample) for method in methods}
        except ThinEnsembleError as error:
            print(f"\nSkipped: {error}")
            continue
        plain.append((sample, outputs))
        if sample.archive is None:
            print(f"\n{sample.key.name} has no PDCSAP flux to compare with.")
            continue
        nasa, step = sample.without_gaps(sample.archive), sample.grid.cadence_days
        table = {m: scores.against_archive(out.flux, nasa, step) for m, out in outputs.items()}
        print_table(f"{sample.key.name}, {len(sample.stars)} stars, over NASA's PDCSAP", table)
    pooled = [pair for pair in plain if _days(pair[0]) >= FULL_PERIOD_DAYS] or plain
    if pooled and seeds:
        names = ", ".join(sample.key.name for sample, _ in pooled)
        print_table(f"Injected into {names}; seeds: {seeds}", score_injections(pooled, seeds))


def print_alone(folder: Path, methods: Sequence[str] | None, seeds: int) -> None:
    """One table for the folder's stars, each corrected by itself."""
    stars = list(alone.single_stars(list(read_samples(folder))))
    if not stars:
        raise InputError(f"{folder} has no PDCSAP flux to compare with")
    methods = methods or alone.methods_for(stars[0].key.mission)
    table = {method: alone.score_alone(stars, method, seeds) for method in methods}
    if "sff" in table:
        table["sff"] |= alone.sff_from_files(folder)
    print_table(f"{folder.name}, {len(stars)} stars alone, over NASA's PDCSAP", table)


def _days(sample: Sample) -> float:
    return sample.grid.length * sample.grid.cadence_days


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER")
    parser.add_argument("--methods", nargs="+", choices=CONTENDERS)
    parser.add_argument("--alone", action="store_true", help="methods that need no ensemble")
    parser.add_argument("--mission", choices=OBSERVATORIES, default="kepler", help="to simulate")
    parser.add_argument("--stars", type=int, default=1000, help="in each simulated channel")
    parser.add_argument("--days", type=float, default=90, help="length of each simulated channel")
    parser.add_argument(
        "--channels", type=int, help="how many to simulate (default: 3, or 0 with a FOLDER)"
    )
    parser.add_argument("--injections", type=int, default=5, help="seeds for each archive unit")
    options = parser.parse_args(arguments)
    if options.alone and options.folders:
        for folder in options.folders:
            print_alone(folder, options.methods, options.injections)
        return
    if options.methods is None:
        options.methods = alone.methods_for(options.mission) if options.alone else FOR_ENSEMBLES

    tables = []
    default_channels = 0 if options.folders else 3
    for seed in range(default_channels if options.channels is None else options.channels):
        channel = simulate_channel(options.stars, seed, days=options.days, mission=options.mission)
        sample = Sample(channel.key, channel.grid, channel.stars)
        tables.append(score_truth(sample, channel.truth, options.methods))
    if tables:
        print_truth(f"Our simulator, {options.stars} stars, {options.days:g} days", tables)

    simulated = [folder for folder in options.folders if (folder / "truth.npz").is_file()]
    tables = [
        score_truth(sample, load_truth(folder, sample), options.methods)
        for folder in simulated
        for sample in read_samples(folder / "fits")
    ]
    if tables:
        print_truth("Simulated in " + ", ".join(folder.name for folder in simulated), tables)
    real = [folder for folder in options.folders if folder not in simulated]
    samples = [sample for folder in real for sample in read_samples(folder)]
    print_archive(samples, options.methods, options.injections)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
