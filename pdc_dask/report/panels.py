"""One star's light curve after each step, a panel for each."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import NOT_COTRENDED, UNCORRECTED, Flag
from pdc_dask.figures.colours import AMBER, BLUE, GREEN, GREY, PINK, RED
from pdc_dask.report.stages import Star, median


class _Panel:
    """Draws series in parts per thousand of a flux's median, if that is positive.

    If `binned`, a dot is the median of half an hour, which at long cadence is one cadence.
    """

    def __init__(self, axes: Axes, star: Star, reference: Array, *, binned: bool = True) -> None:
        self.axes, self.time, self.level = axes, star.time, median(reference)
        self.width = star.bin_width if binned else 1
        label = "Flux (ppt)" if self.level > 0 else f"Flux ({star.flux_unit})"
        axes.set_ylabel(label + ("\n30 min medians" if self.width > 1 else ""), fontsize=9)

    def scaled(self, flux: Array) -> Array:
        return 1e3 * (flux / self.level - 1) if self.level > 0 else flux

    def binned(self, values: Array) -> Array:
        """NaN where half or more are missing, as those would be noisy."""
        rows = np.pad(values, (0, -len(values) % self.width), constant_values=np.nan)
        rows = rows.reshape(-1, self.width)
        enough = 2 * np.isfinite(rows).sum(axis=1) > self.width
        medians = np.full(len(rows), np.nan)
        medians[enough] = np.nanmedian(rows[enough], axis=1)
        return medians

    def dots(self, flux: Array, colour: str, label: str) -> None:
        time, flux = self.binned(self.time), self.scaled(self.binned(flux))
        size = np.clip(105 / len(flux) ** 0.5, 0.7, 2.6)
        self.axes.plot(time, flux, "o", ms=size, mew=0, c=colour, rasterized=True)
        self.axes.plot([], [], "o", ms=4, color=colour, label=label)

    def line(self, flux: Array, label: str) -> None:
        self.axes.plot(self.time, self.scaled(flux), color=RED, lw=0.8, label=label)

    def band(self, middle: Array | float, error: Array, label: str) -> None:
        low, high = self.scaled(middle - 2 * error), self.scaled(middle + 2 * error)
        self.axes.fill_between(self.time, low, high, fc="#f6d5bb", label=label, rasterized=True)

    def events(self, where: Array, colour: str, label: str) -> None:
        for number, time in enumerate(self.time[where]):
            name = "" if number else f"{label} ({where.sum()})"
            self.axes.axvline(time, color=colour, lw=1, ls="--", label=name)


Step = Callable[[Star, Axes], str]  # draws a panel and returns its title


def steps_of(star: Star) -> list[Step]:
    """The panels for which this method and this star have something to show."""
    if star.summary.notes & UNCORRECTED:
        return [_raw]
    wanted = {
        _raw: True,
        _coarse: star.coarse_trend is not None,
        _cleaning: True,
        _cotrending: not star.summary.notes & NOT_COTRENDED,
        _result: True,
        _harmonics: star.series.flux_without_harmonics is not None,
        _archive: star.archive is not None,
    }
    return [step for step, shown in wanted.items() if shown]


def _raw(star: Star, axes: Axes) -> str:
    panel = _Panel(axes, star, star.raw, binned=False)
    panel.dots(star.raw, BLUE, "raw")
    gaps, height = star.marked(Flag.GAP), axes.get_xaxis_transform()
    axes.fill_between(
        star.time, 0, gaps, step="mid", transform=height, color="#e4e7ea", lw=0, label="gaps"
    )
    if star.summary.notes & UNCORRECTED:
        return "Raw flux, which could not be corrected"
    level = format(panel.level, ",.0f" if abs(panel.level) > 100 else ".3g")
    return f"Raw flux (steps I, II): median {level} {star.flux_unit}"


def _coarse(star: Star, axes: Axes) -> str:
    panel = _Panel(axes, star, star.raw)
    assert star.coarse_trend is not None
    panel.dots(star.raw, GREY, "raw")
    panel.dots(star.raw - star.coarse_trend, BLUE, "less the coarse trend")
    return "Coarse cotrending, undone later (III)"


def _cleaning(star: Star, axes: Axes) -> str:
    trend = star.series.trend if star.coarse_trend is None else star.coarse_trend
    before, after = star.raw - trend, star.cleaned - trend
    panel = _Panel(axes, star, after, binned=False)
    panel.dots(before, GREY, "before")
    panel.dots(after, BLUE, "after")
    protected = star.marked(Flag.EVENT | Flag.KNOWN_TRANSIT)
    if protected.any():
        panel.dots(np.where(protected, after, np.nan), GREEN, "protected")
    if (outliers := star.marked(Flag.OUTLIER)).any():
        heights, label = panel.scaled(before[outliers]), f"outliers ({outliers.sum()})"
        axes.plot(star.time[outliers], heights, "x", ms=4, mew=0.9, color=RED, label=label)
    panel.events(star.marked(Flag.STEP), RED, "drops")
    panel.events(star.marked(Flag.TWEAK), PINK, "tweaks")
    return "Steps and outliers (IV\N{EN DASH}VI)"


def _cotrending(star: Star, axes: Axes) -> str:
    panel = _Panel(axes, star, star.raw)
    trend = star.series.trend + median(star.cleaned - star.series.trend)
    trend = np.where(star.marked(Flag.GAP), np.nan, trend)
    panel.dots(star.cleaned, BLUE, "cleaned")
    panel.line(trend, "trend")
    panel.band(trend, star.series.trend_err, r"$\pm 2\sigma$")
    return "The trend that was removed (VII)"


def _result(star: Star, axes: Axes) -> str:
    panel = _Panel(axes, star, star.series.flux)
    series, summary = star.series, star.summary
    panel.dots(np.where(star.marked(Flag.GAP), series.filled_flux, np.nan), GREY, "gap fill")
    panel.dots(np.where(star.marked(Flag.OUTLIER), np.nan, series.flux), BLUE, "corrected")
    if not summary.notes & NOT_COTRENDED:
        panel.band(panel.level, star.flux_trend_err, r"$\pm 2\sigma$ of the trend")
        # The band's edges go on top, since it is often narrower than the noise.
        for sign in (-2, 2):
            edge = panel.scaled(panel.level + sign * star.flux_trend_err)
            axes.plot(star.time, edge, color=RED, lw=0.5)
    return (
        f"Result (VIII\N{EN DASH}X): crowding {summary.crowding:.3f}, "
        f"flux fraction {summary.flux_fraction:.3f}"
    )


def _harmonics(star: Star, axes: Axes) -> str:
    panel = _Panel(axes, star, star.series.flux)
    assert star.series.flux_without_harmonics is not None
    panel.dots(star.series.flux, GREY, "corrected")
    panel.dots(star.series.flux_without_harmonics, BLUE, "less its harmonics")
    return "Without harmonics (V, IX)"


def _archive(star: Star, axes: Axes) -> str:
    panel = _Panel(axes, star, star.series.flux)
    assert star.archive is not None
    outliers = star.marked(Flag.OUTLIER)
    theirs = star.archive * (panel.level / median(star.archive))
    panel.dots(np.where(outliers, np.nan, theirs), AMBER, "NASA's PDCSAP")
    panel.dots(np.where(outliers, np.nan, star.series.flux), BLUE, "ours")
    return "Beside the archive's correction"
