"""The viewer's empty Bokeh plots. The page finds their parts by name, and fills them."""

from pathlib import Path
from typing import Any

import bokeh
from bokeh.embed import json_item
from bokeh.models import BoxZoomTool, ColumnDataSource, HoverTool, Range1d
from bokeh.models.annotations.legends import Legend, LegendItem
from bokeh.plotting import figure

from pdc_dask.figures.colours import AMBER, BLUE, GREEN, PINK, RED, SLATE

BOKEH_SCRIPT = Path(bokeh.__file__).parent / "server" / "static" / "js" / "bokeh.min.js"
_TIME = ("Time", "@time{0.00000}")
_UNIT = ("Unit", "@unit")
_FLUX = ("Flux", "@y{0.000000}")


def empty_plots() -> list[Any]:
    """Each plot as Bokeh's JSON, bound for the element of its name."""
    before = _figure("before", "Raw flux", 250)
    raw = _dots(before, "raw", SLATE)
    band = before.patch(source=_source("trend_band"), color=RED, alpha=0.3, line_width=0)
    trend = before.line(source=_source("trend"), color=RED, line_width=1.2)
    _legend(
        before,
        {"Raw": [raw], "Trend \N{PLUS-MINUS SIGN} 2\N{GREEK SMALL LETTER SIGMA}": [band, trend]},
    )
    _hover(before, [raw], [_TIME, _FLUX, _UNIT])

    after = _figure("after", "Corrected", 290)
    archive, ours = _dots(after, "archive", AMBER), _dots(after, "corrected", BLUE)
    slow = after.patch(source=_source("slow_band"), color=GREEN, alpha=0.45, line_width=0)
    outliers = after.scatter(source=_source("outliers"), marker="x", size=6, color=PINK)
    slow_label = "Slow part \N{PLUS-MINUS SIGN} 2\N{GREEK SMALL LETTER SIGMA}"
    _legend(
        after,
        {"Ours": [ours], "NASA's PDCSAP": [archive], slow_label: [slow], "Outliers": [outliers]},
    )
    _hover(after, [ours], [_TIME, _FLUX, _UNIT])

    folded = _figure("folded", "Folded", 290)
    dots = _dots(folded, "fold", BLUE)
    folded.line(source=_source("fold_means"), color=RED, line_width=1.5)
    _hover(folded, [dots], [("Phase", "@x{0.0000}"), _TIME, _FLUX, _UNIT])

    power = _figure("power", "Periodogram: click a peak to fold on it", 290, x_axis_type="log")
    line = power.line(source=_source("spectrum"), color=BLUE)
    power.xaxis.axis_label = "Period (days)"
    _hover(power, [line], [("Period", "@x{0.00000} d"), ("Amplitude", "@y{0.0}")])
    return [json_item(plot, plot.name) for plot in (before, after, folded, power)]


def _figure(name: str, title: str, height: int, **options: Any) -> Any:
    zoom = BoxZoomTool(dimensions="width")
    plot: Any = figure(
        name=name,
        title=title,
        height=height,
        sizing_mode="stretch_width",
        tools=[zoom, "xpan", "xwheel_zoom", "ywheel_zoom", "reset", "save"],
        x_range=Range1d(start=0.1, end=1),
        y_range=Range1d(start=0, end=1),
        min_border_left=85,
        lod_threshold=None,  # the series are thinned already
        **options,
    )
    plot.toolbar.update(logo=None, active_drag=zoom)
    plot.axis.axis_label_text_font_style = "normal"
    plot.yaxis.formatter.use_scientific = False
    plot.grid.grid_line_alpha = 0.4
    return plot


def _source(name: str) -> ColumnDataSource:
    return ColumnDataSource({"x": [], "y": [], "time": [], "unit": []}, name=name)


def _dots(plot: Any, name: str, colour: str) -> Any:
    look = {"marker": "square", "size": 2, "fill_color": colour, "line_color": None}
    return plot.scatter(source=_source(name), name=f"{name}_dots", hit_dilation=4, **look)


def _legend(plot: Any, entries: dict[str, list[Any]]) -> None:
    """A click on an entry hides it. Each is named after its first source."""
    items = [
        LegendItem(label=label, renderers=drawn, name=f"{drawn[0].data_source.name}_entry")
        for label, drawn in entries.items()
    ]
    look: dict[str, Any] = {"padding": 0, "margin": 0, "spacing": 14, "border_line_color": None}
    legend = Legend(items=items, orientation="horizontal", location="top_right", **look)
    legend.click_policy = "hide"
    plot.add_layout(legend, "above")


def _hover(plot: Any, drawn: list[Any], tips: list[tuple[str, str]]) -> None:
    plot.add_tools(HoverTool(renderers=drawn, tooltips=tips, limit=1, visible=False))
