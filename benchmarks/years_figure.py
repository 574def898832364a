"""Draw stars over four years: `python -m benchmarks.years_figure FOLDER [--targets ID ...]`.

The README's picture is `--targets 1028018`. With no targets, every star is drawn.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.contenders import Sample
from benchmarks.readme_figure import PICTURE, save_small
from benchmarks.scores import empty_rows_allowed
from benchmarks.years import archive_curves, correct, joined, read_years
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Note

GREY, BLACK, BLUE = "#80868e", "#30343a", "#1f5fb0"
CADENCES_A_POINT = 48


@empty_rows_allowed()
def daily(series: Array) -> Array:
    whole = len(series) // CADENCES_A_POINT * CADENCES_A_POINT
    return np.nanmedian(series[:whole].reshape(-1, CADENCES_A_POINT), axis=1)


def draw(samples: Sequence[Sample], rows: Sequence[int]) -> Figure:
    """Daily medians: raw, NASA's with each quarter over its median, and joined."""
    ours, nasa = joined([correct(sample) for sample in samples], rows), archive_curves(samples)
    raw = np.hstack([sample.without_gaps(sample.stars.flux) for sample in samples])
    figure = Figure(figsize=(12, 0.7 + 2.0 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), 3, sharex=True, squeeze=False)
    for row, curve, (left, middle, right) in zip(rows, ours, panels, strict=True):
        dots = {"marker": "o", "ms": 1.6, "mew": 0, "ls": ""}
        time = daily(nasa[row].time)
        left.plot(time, 100 * (daily(raw[row]) / np.nanmedian(raw[row]) - 1), color=GREY, **dots)
        middle.plot(time, 100 * np.expm1(daily(nasa[row].flux)), color=BLACK, **dots)
        time, flux = daily(curve.time), 100 * np.expm1(daily(curve.flux))
        right.plot(time, flux, color=BLUE, **dots)
        if curve.notes & Note.SLOW_VARIABILITY:
            error = 200 * daily(curve.slow_err)
            right.fill_between(time, flux - error, flux + error, color=BLUE, alpha=0.2, lw=0)
        limit = np.abs([*middle.get_ylim(), *right.get_ylim()]).max()
        for axes in (middle, right):
            axes.set_ylim(-limit, limit)
        left.set_ylabel(f"KIC {samples[0].stars.target[row]}\nflux (%)", fontsize=9)
    titles = ("Raw", "NASA's, stitched", "Joined by pdc-dask, with 2 slow_err")
    for top, bottom, title in zip(panels[0], panels[-1], titles, strict=True):
        top.set_title(title, loc="left", fontsize=11)
        bottom.set_xlabel("Time (BJD \N{MINUS SIGN} 2454833)", fontsize=9)
    for axes in panels.flat:
        axes.tick_params(labelsize=8.5)
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the same stars in many quarters")
    parser.add_argument("--targets", nargs="+", type=int, default=[])
    parser.add_argument("--out", type=Path, default=PICTURE.with_name("four-years.png"))
    options = parser.parse_args(arguments)
    samples = read_years(options.folder)
    held = samples[0].stars.target.tolist()
    if absent := set(options.targets) - set(held):
        parser.error(f"{options.folder} does not hold {sorted(absent)}")
    save_small(draw(samples, [held.index(one) for one in options.targets or held]), options.out)


if __name__ == "__main__":
    main()
