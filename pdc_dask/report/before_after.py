"""The plain figure of one star, before and after, sized for a journal's page."""

from dataclasses import replace

from matplotlib.figure import Figure

from pdc_dask.figures.curves import Curves
from pdc_dask.figures.light_curve import draw, draw_phase_means
from pdc_dask.figures.window import Window, select

SIZE = (7.1, 4.0)  # inches: the width of two columns
POINTS = 9


def draw_before_after(before: Curves, after: Curves, window: Window, heading: str) -> Figure:
    """The raw flux of `before` above the corrected flux of `after`, without outliers."""
    figure = Figure(figsize=SIZE, layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    corrected = select(after.take(~after.outlier), window)
    # Both panels fold on one epoch, though a join may begin later than the raw flux.
    if window.period is not None and window.epoch is None:
        window = replace(window, epoch=after.time[~after.outlier].min())
    raw = select(before.take(~before.outlier), window)
    for axes, shown, name, title in [
        (upper, raw, "raw", f"{before.name}, raw"),
        (lower, corrected, "corrected", heading),
    ]:
        draw(axes, shown, [name], {})
        draw_phase_means(axes, shown, name)
        axes.set_title(title, loc="left", fontsize=POINTS, pad=3)
        axes.minorticks_on()
        axes.tick_params(which="both", direction="in", top=True, right=True, labelsize=POINTS - 1)
        for label in (axes.xaxis.label, axes.yaxis.label):
            label.set_fontsize(POINTS)
    upper.set_xlabel("")
    figure.align_ylabels()
    return figure
