"""What the page can ask of a run. Each answer is a mapping of numbers, words and arrays."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import lru_cache
from typing import Any

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.figures.curves import Curves
from pdc_dask.figures.window import WHOLE_CYCLE, Window, phase_means, select
from pdc_dask.report.viewer.index import RANKINGS, StarIndex
from pdc_dask.report.viewer.periodogram import Periodogram, periodogram
from pdc_dask.report.viewer.reading import ALL, Shown, StarReader
from pdc_dask.report.viewer.thinning import line_and_band, thin

Query = Mapping[str, str]
Answer = dict[str, Any]

PAGE = 25  # of ranked stars
_LISTED_UNITS = 5
_PHASE_COLUMNS = 100  # the extremes of more would draw false edges on a fold
# Heading and decimals.
_COLUMNS = {
    "goodness": ("Goodness", 3),
    "raw_transit_noise": ("Raw noise (ppm)", 1),
    "transit_noise": ("Noise (ppm)", 1),
    "trend_uncertainty": ("Trend error (ppm)", 0),
    "crowding": ("Crowding", 3),
    "steps_corrected": ("Steps", 0),
    "outlier_count": ("Outliers", 0),
}


class Answers:
    """`routes` holds the questions by name. A bad one raises InputError, in words for the user.

    Most take `star` and `view`, a range of time from `start` to `end`, and `outliers`.
    """

    def __init__(self, index: StarIndex) -> None:
        self._index, self._reader = index, StarReader(index)
        self._periodogram = lru_cache(2)(_periodogram)
        self.routes: dict[str, Callable[[Query], Answer]] = {
            "run": self._run,
            "worst": self._worst,
            "star": self._star,
            "curves": self._curves,
            "archive": self._archive,
            "fold": self._fold,
            "periodogram": self._spectrum,
            "peak": self._peak,
        }

    def _run(self, _: Query) -> Answer:
        index = self._index
        absent = [f"{name} ({why})" for name, why in index.left_out.items()]
        more = f" and {len(absent) - _LISTED_UNITS:,} more" if absent[_LISTED_UNITS:] else ""
        return {
            "name": index.run.path.name,
            "stars": index.stars,
            "units": len(index.units),
            "leftOut": ", ".join(absent[:_LISTED_UNITS]) + more,
            "rankings": {name: heading for name, (heading, _) in RANKINGS.items()},
            "page": PAGE,
        }

    def _worst(self, query: Query) -> Answer:
        if query.get("by") not in RANKINGS:
            raise InputError(f"stars are ranked by one of {', '.join(RANKINGS)}")
        start = int(np.clip(_number(query, "start") or 0, 0, self._index.stars))
        return {
            "stars": [
                asdict(ranked) | {"value": _rounded(ranked.value, _COLUMNS[query["by"]][1])}
                for ranked in self._index.worst(query["by"], start, PAGE)
            ]
        }

    def _star(self, query: Query) -> Answer:
        shown = self._shown(query)
        summary, time = shown.star.summary, shown.before.time
        first, parts = summary[0], shown.before.units()
        return {
            "curves": self._curves(query),  # with the name, so that the page is drawn once
            "star": shown.after.name,
            "facts": f"Magnitude {_rounded(first['magnitude'], 2)}, RA {_rounded(first['ra'], 5)}, "
            f"Dec {_rounded(first['dec'], 5)}",
            "views": shown.views,
            "notes": shown.notes,
            "span": [float(time.min()), float(time.max())] if len(time) else [0, 1],
            "unitStarts": [[float(time[u.start]), shown.before.unit[u.start]] for u in parts],
            "timeLabel": shown.before.time_label,
            "fluxLabels": [shown.before.flux_label, shown.after.flux_label],
            "headings": ["Unit", "Method", *(heading for heading, _ in _COLUMNS.values())],
            "units": [
                [str(row["unit"]), str(row["method"])]
                + [_rounded(row[name], decimals) for name, (_, decimals) in _COLUMNS.items()]
                for row in summary
            ],
        }

    def _curves(self, query: Query) -> Answer:
        shown = self._shown(query)
        before, after = _in_range(shown.before, query), _in_range(shown.after, query)
        flagged = after.take(after.outlier)
        if shown.after is shown.before:
            trend, trend_band = line_and_band(before, "trend", "trend_err")
            slow_band = np.empty((2, 0))
        else:  # the join has put back part of the units' trends, so those would mislead
            trend = trend_band = np.empty((2, 0))
            _, slow_band = line_and_band(after.take(~after.outlier), "corrected", "slow_err")
        return {
            "sources": {
                "raw": _dots(before, "raw"),
                "trend": _outline(trend),
                "trend_band": _outline(trend_band),
                "corrected": _dots(after, "corrected"),
                "slow_band": _outline(slow_band),
                "outliers": _dots(flagged, "corrected"),
            },
            "cadences": len(after.time),
        }

    def _archive(self, query: Query) -> Answer:
        curves, problem = self._shown(query).archive
        return {"sources": {"archive": _dots(_in_range(curves, query), "archive")}, "note": problem}

    def _fold(self, query: Query) -> Answer:
        shown = self._shown(query)
        if not query.get("period"):
            raise InputError("give a period to fold on")
        low, high = _number(query, "low"), _number(query, "high")
        ends = WHOLE_CYCLE if low is None or high is None else (max(low, -0.5), min(high, 0.5))
        # The default epoch must not move with the zoom.
        epoch = query.get("epoch") or shown.after.time.min(initial=np.inf)
        folded = select(_in_range(shown.after, query), Window(None, query["period"], epoch, ends))
        means = phase_means(folded, "corrected")
        dots = _dots(folded.curves, "corrected", folded.x)
        return {"sources": {"fold": dots, "fold_means": _outline(means)}, "label": folded.label}

    def _spectrum(self, query: Query) -> Answer:
        found = self._spectrum_of(query)
        low, high = _number(query, "low") or 0, _number(query, "high") or np.inf
        first, last = np.searchsorted(found.period, [low, high])
        chosen = slice(max(first - 1, 0), last + 1)
        period, amplitude = found.period[chosen], found.amplitude[chosen]
        kept = thin(np.log(period), amplitude)
        is_relative = self._shown(query).after.flux_unit is None
        scale = 1e6 if is_relative else 1
        return {
            "sources": {"spectrum": {"x": period[kept], "y": scale * amplitude[kept]}},
            "span": found.period[[0, -1]].tolist(),
            "label": "Amplitude (ppm)" if is_relative else "Amplitude",
        }

    def _peak(self, query: Query) -> Answer:
        low, high = _number(query, "low") or 0, _number(query, "high") or np.inf
        return {"period": self._spectrum_of(query).peak(low, max(low, high))}

    def _spectrum_of(self, query: Query) -> Periodogram:
        asked = tuple((name, query.get(name, "")) for name in ("start", "end", "outliers"))
        return self._periodogram(self._shown(query), asked)

    def _shown(self, query: Query) -> Shown:
        return self._reader.show(query.get("star", ""), query.get("view") or ALL)


def _periodogram(shown: Shown, asked: tuple[tuple[str, str], ...]) -> Periodogram:
    curves = _in_range(shown.after, dict(asked))
    return periodogram(curves.time, curves.series["corrected"])


def _in_range(curves: Curves, query: Query) -> Curves:
    start, end = _number(query, "start"), _number(query, "end")
    chosen = ~curves.outlier | bool(query.get("outliers"))
    if start is not None and end is not None:
        chosen &= (curves.time >= start) & (curves.time <= end)
    return curves.take(chosen)


def _dots(curves: Curves, name: str, phase: Array | None = None) -> Answer:
    x, y = curves.time if phase is None else phase, curves.series[name]
    kept = thin(x, y) if phase is None else thin(x, y, _PHASE_COLUMNS)
    return {"x": x[kept], "y": y[kept], "time": curves.time[kept]}


def _outline(points: Array) -> Answer:
    return {"x": points[0], "y": points[1]}


def _number(query: Query, name: str) -> float | None:
    if not query.get(name):
        return None
    try:
        if np.isfinite(number := float(query[name])):
            return number
    except ValueError:
        pass
    raise InputError(f"{name} must be a finite number, not {query[name]!r}")


def _rounded(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}" if np.isfinite(value) else "\N{EN DASH}"
