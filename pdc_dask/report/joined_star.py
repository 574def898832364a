"""The figure of one joined star: what came in, its units side by side, and the join."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Flag
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.units import FileRecord
from pdc_dask.figures.colours import AMBER, BLUE, GREY, RED
from pdc_dask.formats.joined.curve import JoinedCurve
from pdc_dask.formats.joined.survey import star_name
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.unit import Store
from pdc_dask.report.archive import read_archive
from pdc_dask.report.stages import median
from pdc_dask.report.time_bins import HALF_HOUR, TimeBins, starts, stretches
from pdc_dask.report.unit_data import flux_unit
from pdc_dask.report.walkthrough import (
    AXIS_LABEL,
    LINE,
    SMALL,
    SPACING,
    WIDTH,
    add_axes,
    caption,
    write_heading,
)

PANEL = 1.9  # inches
MEANS = 1000  # across the figure
LONGEST_GAP = 120  # days; a missing quarter is drawn to scale, TESS's years away are not


def draw_joined(run: RunFolder, star: JoinedCurve) -> Figure:
    """Outliers are left out. NASA's flux is shown as far as the input files can be read."""
    top = LINE * (3 + len(star.note_text))
    figure = Figure(figsize=(WIDTH, top + 3 * (SPACING + PANEL) + AXIS_LABEL))
    figure.set_layout_engine("none")
    mission = MISSIONS[star.mission.lower()]
    period, periods = mission.period_keyword.lower(), len(np.unique(star.quarter))
    title = f"{star_name(star.mission.lower(), star.target)}  ·  joined"
    facts = f"{periods} {period}{'s' * (periods > 1)}."
    facts += f"   Magnitude {star.magnitude:.2f}." if np.isfinite(star.magnitude) else ""
    write_heading(figure, title, facts, star.note_text)

    (raw, stitched, archive), unit = _unit_series(run, star)
    shown = np.isfinite(star.flux) & (star.flags & int(Flag.OUTLIER) == 0)
    fine = TimeBins(star.time, shown, days=HALF_HOUR)
    observed = stretches(star.time[shown], LONGEST_GAP)
    broad = TimeBins(star.time, shown, days=max(HALF_HOUR, np.diff(observed).sum() / MEANS))
    means = f"means of {24 * broad.days:.2g} h"
    panels = [add_axes(figure, top + row * (SPACING + PANEL), PANEL) for row in range(3)]

    def draw(axes: Axes, values: Array, label: str) -> None:
        time = fine.mean(star.time)
        dots = fine.mean(values)
        # One flare would otherwise flatten four years.
        low, high = np.nanpercentile(dots, [0.02, 99.98])
        dots[(dots < low - 0.3 * (high - low)) | (dots > high + 0.3 * (high - low))] = np.nan
        axes.plot(time, dots, "o", ms=0.9, mew=0, c=GREY, rasterized=True)
        axes.plot(broad.centres, broad.mean(values), c=BLUE, lw=0.9, label=label, zorder=4)

    draw(panels[0], raw, means)
    draw(panels[1], _ppt(stitched), "ours")
    if np.isfinite(archive).any():
        theirs = broad.mean(_ppt(archive))
        panels[1].plot(broad.centres, theirs, c=AMBER, lw=0.9, label="NASA's PDCSAP", zorder=3)
    draw(panels[2], _ppt(star.flux), "joined")
    middle, error = broad.mean(_ppt(star.flux)), 2e3 * broad.mean(star.slow_err)
    band = r"$\pm 2\sigma$ of the slow part"
    panels[2].fill_between(
        broad.centres, middle - error, middle + error, fc=RED, alpha=0.3, label=band, zorder=3
    )
    for number, time in enumerate(starts(star.time, star.segment)[1:]):
        panels[2].axvline(time, c=RED, lw=1, ls="--", label="" if number else "level not tied")

    titles = ["A   Raw flux", f"B   Each {period} corrected alone, over its median", "C   Joined"]
    labels = [f"Flux ({unit})", "Flux (ppt)", "Flux (ppt)"]
    for axes, heading, label in zip(panels, titles, labels, strict=True):
        caption(axes, heading, axes)
        axes.set_ylabel(label, fontsize=9)
        _shorten_gaps(axes, observed)
        axes.tick_params(labelbottom=axes is panels[-1])
        for time in starts(star.time, star.quarter)[1:]:
            axes.axvline(time, c="#dde1e6", lw=0.7, zorder=0)
    _name_periods(panels[0], star)
    panels[-1].set_xlabel(f"Time (BJD \N{MINUS SIGN} {mission.time_zero:.0f})", fontsize=9)
    return figure


def _ppt(relative: Array) -> Array:
    return 1e3 * (relative - 1)


def _unit_series(run: RunFolder, star: JoinedCurve) -> tuple[Array, str]:
    """The raw flux, and ours and NASA's with each unit over its median; then the first's unit."""
    files: list[FileRecord] = []
    series = np.full((3, len(star.time)), np.nan)
    for name in dict.fromkeys(star.unit):
        store, here = Store(run.store(name)), star.unit == name
        (row,) = np.flatnonzero(store.read("target") == star.target)
        rows = slice(row, row + 1)
        files += store.files(rows)
        ours, theirs = store.read("flux", rows)[0], read_archive(files[-1:], store.grid)
        scaled = [flux / median(flux) for flux in (ours, theirs.flux[0])]
        whole = np.array([store.read("raw_flux", rows)[0], *scaled])
        series[:, here] = whole[:, star.cadence[here] - store.grid.first]
    return series, flux_unit(files)


def _shorten_gaps(axes: Axes, observed: Array) -> None:
    """Give the time axis to the `observed` stretches, and hatch what is cut between them."""
    edges, total = observed.ravel(), np.diff(observed).sum()
    if len(observed) > 1:
        widths = np.diff(edges)
        widths[1::2] = total / 25
        places = np.concatenate([[0], widths.cumsum()])
        scale = (lambda x: np.interp(x, edges, places)), (lambda x: np.interp(x, places, edges))
        axes.set_xscale("function", functions=scale)
        ticks = []
        for start, end in observed:
            candidates = MaxNLocator(max(2, int(10 * (end - start) / total))).tick_values(
                start, end
            )
            ticks += [tick for tick in candidates if start <= tick <= end]
        axes.set_xticks(ticks)
        for start, end in edges[1:-1].reshape(-1, 2):
            axes.axvspan(start, end, fc="none", ec=GREY, lw=0, hatch="///")
    axes.set_xlim(edges[0], edges[-1])


def _name_periods(axes: Axes, star: JoinedCurve) -> None:
    """Label each quarter, unless that would crowd the last label."""
    place, last = axes.get_xaxis_transform(), -np.inf
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.1 * (high - low))
    letter = MISSIONS[star.mission.lower()].period_keyword[0]
    for period in dict.fromkeys(star.quarter.tolist()):
        middle = median(star.time[star.quarter == period])
        across = (place + axes.transAxes.inverted()).transform((middle, 0))[0]
        if across - last > 1 / 32:
            last, label = across, f"{letter}{period}"
            axes.text(
                middle, 0.93, label, transform=place, size=SMALL - 1, ha="center", c="#56606b"
            )
