"""The `plot` methods of a star and of a joined star. matplotlib is imported when one is called."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import Flag
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.figures.curves import Curves, median
from pdc_dask.figures.window import Window, select

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdc_dask.formats.joined.curve import JoinedCurve
    from pdc_dask.formats.results.star import Star

_SERIES = ("raw", "trend", "corrected", "archive")


def plot_star(
    self: "Star",
    ax: "Axes | None" = None,
    *,
    series: str | Sequence[str] = ("raw", "corrected"),
    normalize: bool = True,
    outliers: bool = False,
    time_range: Any = None,
    period: Any = None,
    epoch: Any = None,
    phase_range: Any = None,
    **style: Any,
) -> "Axes":
    """Draw the star against time, or folded.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    series
        Any of "raw", "trend" (all that was taken from the raw flux, at its level), "corrected"
        and "archive" (NASA's PDCSAP flux).
    normalize
        Divide each unit's part by its median, provided that the medians are positive.
    outliers
        Also draw the cadences flagged as outliers, one of which may be a flare.
    time_range : (start, end), optional
        In the mission's days, as whole BJD, or as astropy Times. Either may be None.
    period, epoch : optional
        Fold on `period`, in days or as a Quantity. Phase 0 is at `epoch`, a time as above; by
        default the first cadence.
    phase_range : (start, end), optional
        The part of the fold to draw; by default (-0.5, 0.5).
    **style
        For `Axes.plot`, such as `color` or `label`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    names = [series] if isinstance(series, str) else list(series)
    if not names or not set(names) <= set(_SERIES):
        raise InputError(f"cannot draw the series {series!r}; choose from {', '.join(_SERIES)}")
    curves = star_curves(self, self._archive_flux() if "archive" in names else None)
    if "archive" in names and not np.isfinite(curves.series["archive"]).any():
        raise InputError(f"there is no PDCSAP flux of {curves.name} to draw; leave out 'archive'")
    window = Window(time_range, period, epoch, phase_range)
    return _plot(curves.relative() if normalize else curves, ax, names, window, outliers, style)


def plot_joined(
    self: "JoinedCurve",
    ax: "Axes | None" = None,
    *,
    outliers: bool = False,
    time_range: Any = None,
    period: Any = None,
    epoch: Any = None,
    phase_range: Any = None,
    **style: Any,
) -> "Axes":
    """Draw the joined flux against time, or folded.

    Parameters
    ----------
    ax, outliers, time_range, period, epoch, phase_range, **style
        As for `Star.plot`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    window = Window(time_range, period, epoch, phase_range)
    style = {"label": "Joined"} | style
    return _plot(joined_curves(self), ax, ["corrected"], window, outliers, style)


def star_curves(star: "Star", archive: Array | None = None) -> Curves:
    """A star's series as they are stored. `archive` is NASA's flux on the same cadences."""
    series = {
        "raw": star.raw_flux,
        "trend": star.trend.astype(float) + star.step_correction,
        "trend_err": star.trend_err,
        "corrected": star.flux,
    }
    series |= {} if archive is None else {"archive": archive}
    flux_unit = None if star.stitched else star.flux_unit
    curves = _measured(star, series, flux_unit)
    for cadences in curves.units():
        trend = curves.series["trend"][cadences]
        trend += median(curves.series["raw"][cadences] - trend)
    return curves


def joined_curves(joined: "JoinedCurve") -> Curves:
    """A joined star's flux, and the uncertainty of its slow part."""
    return _measured(joined, {"corrected": joined.flux, "slow_err": joined.slow_err}, None)


def _measured(star: "Star | JoinedCurve", series: dict[str, Array], unit: str | None) -> Curves:
    mission = MISSIONS[star.mission.lower()]
    name, outlier = f"{mission.catalogue} {star.target}", star.flags & int(Flag.OUTLIER) != 0
    curves = Curves(name, mission, star.time, star.unit, outlier, series, unit)
    return curves.take(np.isfinite(star.time) & np.isfinite(star.flux))


def _plot(
    curves: Curves,
    axes: "Axes | None",
    names: Sequence[str],
    window: Window,
    outliers: bool,
    style: Mapping[str, Any],
) -> "Axes":
    from pdc_dask.figures.light_curve import add_legend, draw, new_axes

    shown = select(curves if outliers else curves.take(~curves.outlier), window)
    if axes is None:
        axes = new_axes()
        axes.set_title(curves.name, loc="left")
    draw(axes, shown, names, style)
    add_legend(axes)
    return axes
