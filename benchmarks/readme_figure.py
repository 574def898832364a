"""Draw the README's picture: `python -m benchmarks.readme_figure [FOLDER] [--targets ID ...]`.

The committed picture is of Kepler's quarter 10, channel 4: `--targets 757450 2010607 1433962`.
"""

import argparse
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.contenders import Sample, correct_sample, read_samples
from benchmarks.scores import relative
from pdc_dask.datamodels.flags import Flag
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.report.panels import BLUE, RED
from pdc_dask.simulation.channel import simulate_channel

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "before-after.png"
VARIABILITY_RANKS = (0.2, 0.6, 0.85)


def draw(sample: Sample, targets: Sequence[int], source: str) -> Figure:
    """Raw and corrected flux of the targets; by default, of a quiet to a variable star."""
    corrected, summary = correct_sample(sample, "multiscale")
    ranks = (np.array(VARIABILITY_RANKS) * np.isfinite(summary.variability).sum()).astype(int)
    rows = (
        np.searchsorted(summary.target, targets)
        if targets
        else summary.variability.argsort()[ranks]
    )
    mission = MISSIONS[sample.key.mission]
    figure = Figure(figsize=(10, 0.8 + 1.35 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), 2, sharex=True, squeeze=False)
    for row, (left, right) in zip(rows, panels, strict=True):
        star = corrected.take(np.array(row))
        hidden = star.flags & (Flag.GAP | Flag.OUTLIER) != 0
        raw, flux = (np.where(hidden, np.nan, series) for series in (star.raw_flux, star.flux))
        removed = star.trend + star.step_correction
        removed = np.where(star.flags & Flag.GAP, np.nan, removed + np.nanmedian(raw - removed))
        left.plot(star.time, 1e3 * relative(raw), "o", ms=1.4, mew=0, color="#80868e")
        left.plot(star.time, 1e3 * (removed / np.nanmedian(raw) - 1), lw=0.8, color=RED)
        right.plot(star.time, 1e3 * relative(flux), "o", ms=1.4, mew=0, color=BLUE)
        left.set_ylabel(f"{mission.catalogue} {summary.target[row]}\nflux (ppt)", fontsize=9)
    panels[0, 0].set_title(f"Raw {source} flux, and the trend found", loc="left", fontsize=11)
    panels[0, 1].set_title("Corrected by pdc-dask", loc="left", fontsize=11)
    for axes in panels.flat:
        axes.tick_params(labelsize=8.5)
        axes.margins(x=0.01)
    for axes in panels[-1]:
        axes.set_xlabel(f"Time (BJD \N{MINUS SIGN} {mission.time_zero:.0f})", fontsize=9)
    figure.align_ylabels()
    return figure


def save_small(figure: Figure, path: Path) -> None:
    """A palette makes the file a third of the size."""
    picture = BytesIO()
    figure.savefig(picture, dpi=140)
    with Image.open(picture) as image:
        image.convert("RGB").quantize(48, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="one unit; by default, a simulation")
    parser.add_argument("--targets", nargs="+", type=int, default=[])
    parser.add_argument("--out", type=Path, default=PICTURE)
    options = parser.parse_args(arguments)
    if options.folder:
        sample = next(read_samples(options.folder))
        source = MISSIONS[sample.key.mission].name
    else:
        channel = simulate_channel()
        sample, source = Sample(channel.key, channel.grid, channel.stars), "simulated"
    if absent := set(options.targets) - set(sample.stars.target):
        parser.error(f"{sample.key.name} does not hold {sorted(absent)}")
    save_small(draw(sample, options.targets, source), options.out)


if __name__ == "__main__":
    main()
