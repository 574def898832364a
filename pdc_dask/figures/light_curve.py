"""Draw a star's series on axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter

from pdc_dask.figures.colours import AMBER, BLUE, RED, SLATE
from pdc_dask.figures.window import Selection, phase_means

# Label, colour and layer: ours lies over NASA's, and a trend over the raw flux.
LOOKS = {
    "raw": ("Raw", SLATE, 1.1),
    "trend": ("Trend", RED, 1.2),
    "archive": ("PDCSAP", AMBER, 1.3),
    "corrected": ("Corrected", BLUE, 1.4),
}
_MOST_VECTOR_DOTS = 5000  # more would make a PDF slow to open
_LEGEND_DOT = 5  # points


def new_axes() -> Axes:
    """In a figure that pyplot knows, so that a notebook or `plt.show` shows it."""
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(8.5, 3.6), layout="constrained")[1]


def draw(axes: Axes, shown: Selection, names: Sequence[str], style: Mapping[str, Any]) -> None:
    """A dot for each cadence of each named series. `style` overrides their looks."""
    count = len(shown.x)
    dots: dict[str, Any] = {
        "linestyle": "none",
        "marker": "o",
        "markersize": float(np.clip(110 / np.sqrt(count), 0.7, 3.5)),
        "markeredgewidth": 0,
        "rasterized": count > _MOST_VECTOR_DOTS,
    }
    for name in names:
        label, colour, layer = LOOKS[name]
        look: dict[str, Any] = dots | {"label": label, "color": colour, "zorder": layer}
        axes.plot(
            shown.x, shown.curves.series[name], **look | normalize_kwargs(dict(style), Line2D)
        )
    axes.set(xlabel=shown.label, ylabel=shown.curves.flux_label, xmargin=0.01)
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            formatter.set_powerlimits((-5, 7))  # a Julian date is written out


def draw_phase_means(axes: Axes, shown: Selection, name: str) -> None:
    """A line through a folded series."""
    if shown.period:
        axes.plot(*phase_means(shown, name), color="black", linewidth=0.8)


def add_legend(axes: Axes) -> None:
    """Of all that the axes hold, if that is more than one thing, with dots large enough to see."""
    if len(axes.get_legend_handles_labels()[0]) > 1:
        # Above the axes: the search for an empty corner is slow, and may find none.
        legend = axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=4,
            frameon=False,
            borderaxespad=0,
            handletextpad=0.1,
            columnspacing=1,
        )
        for handle in legend.legend_handles:
            if isinstance(handle, Line2D):
                handle.set_markersize(max(handle.get_markersize(), _LEGEND_DOT))
