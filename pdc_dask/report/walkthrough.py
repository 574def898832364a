"""The figure of one star: its light curve after each step, and how its fit was decided."""

from string import ascii_uppercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import NOT_COTRENDED, describe_notes
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.figures.colours import AMBER, BLUE, GREEN, RED
from pdc_dask.report.panels import steps_of
from pdc_dask.report.stages import Star

COEFFICIENT_COLUMNS, SHOWN_COEFFICIENTS = 4, 8
# In inches. An automatic layout would take longer than all the drawing.
WIDTH, LEFT, RIGHT = 10, 0.9, 0.3
LINE, CURVE, COEFFICIENT, SPACING, AXIS_LABEL = 0.19, 1.35, 0.85, 0.33, 0.55
SMALL = 8.5  # points


def draw_walkthrough(star: Star) -> Figure:
    """Panels for which the method or the star has nothing to show are left out."""
    steps, notes = steps_of(star), describe_notes(int(star.summary.notes))
    coefficients = 0 if star.summary.notes & NOT_COTRENDED else len(star.basis)
    coefficients = min(coefficients, SHOWN_COEFFICIENTS)
    curves_top = LINE * (3 + len(notes))
    fit_top = curves_top + len(steps) * (SPACING + CURVE) + AXIS_LABEL
    fit_rows = -(-coefficients // COEFFICIENT_COLUMNS)
    height = fit_top + fit_rows * (SPACING + COEFFICIENT) + AXIS_LABEL * bool(fit_rows)
    figure = Figure(figsize=(WIDTH, height))
    figure.set_layout_engine("none")  # whatever the user's matplotlibrc says
    _heading(star, figure, notes)

    for index, step in enumerate(steps):
        axes = add_axes(figure, curves_top + index * (SPACING + CURVE), CURVE)
        caption(axes, f"{ascii_uppercase[index]}   {step(star, axes)}", axes)
        axes.set_xlim(star.time[0], star.time[-1])
        axes.tick_params(labelbottom=step is steps[-1])
        axes.yaxis.set_label_coords(-0.06, 0.5)
    zero = MISSIONS[star.record.unit.mission].time_zero
    axes.set_xlabel(f"Time (BJD \N{MINUS SIGN} {zero:.0f})", fontsize=9)
    if coefficients:
        _coefficients(star, figure, fit_top, coefficients, ascii_uppercase[len(steps)])
    return figure


def add_axes(figure: Figure, top: float, height: float, column: int = 0, columns: int = 1) -> Axes:
    """Axes with room for a title, `top` inches from the figure's upper edge."""
    full_height, pitch = figure.get_figheight(), (WIDTH - LEFT - RIGHT + SPACING) / columns
    left, bottom = LEFT + column * pitch, full_height - top - SPACING - height
    axes = figure.add_axes(
        (left / WIDTH, bottom / full_height, (pitch - SPACING) / WIDTH, height / full_height)
    )
    axes.tick_params(labelsize=SMALL)
    axes.ticklabel_format(useOffset=False)
    return axes


def caption(axes: Axes, title: str, labelled: Axes) -> None:
    """A title on the left, and on the right the legend of `labelled`."""
    axes.set_title(title, loc="left", fontsize=10, y=1, pad=5)
    axes.legend(
        *labelled.get_legend_handles_labels(),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=6,
        fontsize=SMALL,
        frameon=False,
        borderaxespad=0,
        borderpad=0.3,
        handlelength=1.4,
        handletextpad=0.4,
        columnspacing=1,
    )


def write_heading(figure: Figure, title: str, facts: str, notes: list[str]) -> None:
    """Three lines' worth of heading, and one more for each note."""

    def write(line: float, text: str, size: float, colour: str) -> None:
        place = LEFT / WIDTH, 1 - line * LINE / figure.get_figheight()
        figure.text(*place, text, size=size, color=colour)

    write(1.6, title, 13, "black")
    write(2.8, facts, 9, "#39424c")
    for index, note in enumerate(notes):
        write(3.8 + index, f"Note: {note}.", 9, RED)


def _heading(star: Star, figure: Figure, notes: list[str]) -> None:
    def number(value: Array, form: str) -> str:
        return format(value, form) if np.isfinite(value) else "\N{EN DASH}"

    summary, goodness, key = star.summary, star.goodness, star.record.unit
    name = f"{MISSIONS[key.mission].catalogue} {summary.target}"
    facts = (
        f"Magnitude {number(summary.magnitude, '.2f')}.   "
        f"Goodness {number(goodness.goodness, '.2f')} "
        f"(correlation {number(goodness.goodness_correlation, '.2f')}, "
        f"noise {number(goodness.goodness_noise, '.2f')}, "
        f"variability {number(goodness.goodness_variability, '.2f')}).   "
        f"Transit noise {number(summary.raw_transit_noise, '.0f')} ppm raw, "
        f"{number(summary.transit_noise, '.0f')} ppm corrected."
    )
    write_heading(figure, f"{name}  ·  {key.name}  ·  {star.record.method}", facts, notes)


def _coefficients(star: Star, figure: Figure, top: float, count: int, letter: str) -> None:
    """Each distribution is drawn as a Gaussian of the stored mean and width, with peak 1."""
    fit, sigmas = star.summary.fit, np.linspace(-4, 4, 161)
    curves = (
        ("prior", fit.prior_mean, fit.prior_width, AMBER, "-"),
        ("likelihood", fit.likelihood_mean, fit.likelihood_width, GREEN, "-"),
        ("posterior", fit.coefficients, fit.coefficient_err, BLUE, "--"),
    )
    panels = []
    for vector in range(count):
        row, column = divmod(vector, COEFFICIENT_COLUMNS)
        down = row * (SPACING + COEFFICIENT)
        axes = add_axes(figure, top + down, COEFFICIENT, column, COEFFICIENT_COLUMNS)
        scale = 1e3 * star.basis[vector].std()
        for label, means, widths, colour, dashes in curves:
            if np.isfinite(means[vector]) and 0 < widths[vector] < np.inf:
                x = scale * (means[vector] + widths[vector] * sigmas)
                axes.plot(x, np.exp(-(sigmas**2) / 2), color=colour, ls=dashes, label=label)
        axes.set(yticks=[], ylim=(0, 1.08), xmargin=0)
        axes.text(0.03, 0.93, str(vector + 1), transform=axes.transAxes, va="top", size=9)
        axes.locator_params(axis="x", nbins=4)
        panels.append(axes)

    frame = add_axes(figure, top, down + COEFFICIENT)
    frame.set(xticks=[], yticks=[], frame_on=False)
    frame.set_xlabel("Signed rms of the vector's part of the trend (ppt)", size=9, labelpad=19)
    which = f"the first {count} of {len(star.basis)}" if count < len(star.basis) else "the"
    fullest = max(panels, key=lambda axes: len(axes.lines))
    caption(frame, f"{letter}   Coefficients of {which} basis vectors", fullest)
