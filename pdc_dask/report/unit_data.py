"""What a unit's page shows, reduced so that neither its size nor its cost grows without bound."""

import math
from base64 import b64encode
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdc_dask.algorithms.statistics import cadences, fill_linearly, row_median, row_spread
from pdc_dask.algorithms.transit_noise import transit_noise
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import NOTE_MEANINGS, Flag
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.units import FileRecord
from pdc_dask.formats.store.unit import Store
from pdc_dask.report.archive import Archive, read_archive

LISTED_STARS = 4000
WORST_PLOTTED, OTHERS_PLOTTED = 36, 12
COMPARED_STARS = 100
SHOWN_VECTORS = 16
SKY_STARS = 1000
BINS = 720
BINNED_DAYS = 0.5 / 24  # the noise of single short cadences would hide all else
EMPTY = 255  # the byte of a bin or star without a value
COLUMNS = (
    "target",
    "magnitude",
    "goodness",
    "goodness_correlation",
    "goodness_noise",
    "goodness_variability",
    "raw_transit_noise",
    "transit_noise",
    "trend_uncertainty",
    "variability",
    "steps_corrected",
    "outlier_count",
    "notes",
)


@dataclass(frozen=True, eq=False)
class UnitData:
    """A unit's stars, and the JSON that its page draws."""

    columns: dict[str, Array]  # every star, worst first
    files: list[FileRecord]  # in the same order
    archive: Archive
    archive_ratio: Array  # our transit noise over NASA's, for the stars compared
    drawing: dict[str, Any]


def reduce_unit(store: Store) -> UnitData:
    """Read the stars' summary whole, but only a sample of their series."""
    order = np.argsort(np.nan_to_num(store.read("goodness"), nan=-1), kind="stable")
    columns = {name: store.read(name)[order] for name in COLUMNS}
    every_file = store.listed_files()
    files = [every_file[row] for row in order]

    # Ranks, from here on. An even sample of ranks is a fair sample of the unit.
    listed = _worst_then_even(len(order), LISTED_STARS // 2, LISTED_STARS // 2)
    plotted = listed[_worst_then_even(len(listed), WORST_PLOTTED, OTHERS_PLOTTED)]
    compared = _evenly(len(order), COMPARED_STARS)
    read = np.union1d(plotted, compared)
    flux = store.read("flux", order[read])
    archive = read_archive([store.files(slice(r, r + 1))[0] for r in order[read]], store.grid)
    ratios = np.full((2, len(order)), np.nan)
    ratios[:, read] = _compare(flux, archive.flux, store.grid.cadence_days)
    columns["archive_noise_ratio"], columns["archive_scatter_ratio"] = ratios
    ratio, scatter = ratios[:, compared]
    known = np.isfinite(ratio)

    chosen = np.isin(read, plotted)
    curves = _curves(store, order[plotted], flux[chosen], archive.flux[chosen])
    mission = MISSIONS[store.record.unit.mission]
    drawing = {
        "catalogue": mission.catalogue,
        "timeLabel": f"Time (BJD \N{MINUS SIGN} {mission.time_zero:.0f})",
        "time": store.read("spacecraft_time")[[0, -1]].tolist(),
        "notes": {int(note): meaning for note, meaning in NOTE_MEANINGS.items()},
        "columns": {name: shorten(values[listed]) for name, values in columns.items()},
        # The page's scatter plots take these rows, in which the worst are not over-represented.
        "fair": _fair_rows(len(order), listed),
        "curves": {
            str(columns["target"][rank]): curve | {"file": str(files[rank].source)}
            for rank, curve in zip(plotted, curves, strict=True)
        },
        "archive": {
            "magnitude": shorten(columns["magnitude"][compared][known]),
            "ratio": shorten(ratio[known]),
            "scatter": shorten(scatter[known]),
        },
        **_basis(store),
    }
    return UnitData(columns, files, archive, ratio[known], drawing)


def envelope(values: Array) -> Array:
    """[2, bin]: the least and greatest of each run of cadences, so that no transit is lost."""
    starts = np.linspace(0, len(values), min(BINS, len(values)), endpoint=False).astype(int)
    return np.array([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])


def pack(values: Array) -> dict[str, Any] | None:
    """One byte for each value, and the range that the bytes span; None if all are NaN."""
    known = np.isfinite(values)
    if not known.any():
        return None
    low, high = float(values[known].min()), float(values[known].max())
    scaled = (values - low) / ((high - low) or 1) * (EMPTY - 1)
    packed = np.where(known, scaled.round(), EMPTY).astype(np.uint8)
    return {"low": low, "high": high, "bytes": b64encode(packed.tobytes()).decode()}


def shorten(values: Array) -> list[Any]:
    """Plain numbers of five digits, with None for NaN; integers stay whole."""
    if values.dtype.kind != "f":
        return values.tolist()
    return [float(f"{value:.5g}") if math.isfinite(value) else None for value in values.tolist()]


def flux_unit(files: Iterable[FileRecord]) -> str:
    """For labels. Some pipelines give their flux on a scale of their own."""
    return "e\N{SUPERSCRIPT MINUS}/s" if all(file.in_electrons for file in files) else "as given"


def _evenly(count: int, most: int) -> Array:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _worst_then_even(count: int, worst: int, others: int) -> Array:
    worst = min(worst, count)
    return np.concatenate([np.arange(worst), worst + _evenly(count - worst, others)])


def _fair_rows(count: int, listed: Array) -> list[int] | None:
    if len(listed) == count:
        return None
    return np.searchsorted(listed, _evenly(count, LISTED_STARS // 2)).tolist()


def _compare(ours: Array, theirs: Array, cadence_days: float) -> Array:
    """[2, star]: ratios of transit noise and of overall scatter, on the cadences that both have."""
    gaps = np.isnan(ours) | np.isnan(theirs)
    usable = (row_median(ours, gaps) > 0) & (row_median(theirs, gaps) > 0)

    def measure(flux: Array, gaps: Array) -> Array:
        flux = fill_linearly(flux / row_median(flux, gaps)[:, None] - 1, gaps)
        figures = np.array([transit_noise(flux, gaps, cadence_days), row_spread(flux, gaps)])
        return np.where(figures > 0, figures, np.nan)

    ratios = np.full((2, len(ours)), np.nan)
    if usable.any():
        gaps = gaps[usable]
        ratios[:, usable] = measure(ours[usable], gaps) / measure(theirs[usable], gaps)
    return ratios


def average(values: Array, hidden: Array, width: int) -> Array:
    """Means of `width` cadences; NaN where half or more are missing, as those would be noisy."""
    seen, starts = ~hidden & np.isfinite(values), np.arange(0, len(values), width)
    count = np.add.reduceat(seen, starts, dtype=int)
    total = np.add.reduceat(np.where(seen, values, 0), starts, dtype=float)
    return total / np.where(2 * count > width, count, np.nan)


def _curves(store: Store, rows: Array, flux: Array, archive: Array) -> list[dict[str, Any]]:
    flags, time = store.read("flags", rows), store.read("spacecraft_time")
    hidden = flags & (Flag.GAP | Flag.OUTLIER) != 0
    raw = store.read("raw_flux", rows)
    removed = store.read("trend", rows) + store.read("step_correction", rows)
    series = {
        "raw": raw,
        "removed": removed + row_median(raw - removed, hidden)[:, None],
        "flux": flux,
        "archive": archive,
    }
    levels = {name: row_median(values, hidden) for name, values in series.items()}
    levels["removed"] = levels["raw"]
    files = store.listed_files()
    curves, width = [], cadences(BINNED_DAYS, store.grid.cadence_days)
    for row in range(len(rows)):
        relative = bool(levels["raw"][row] > 0 and levels["flux"][row] > 0)
        curve: dict[str, Any] = {"unit": "ppt" if relative else flux_unit([files[rows[row]]])}
        for name, values in series.items():
            shown = envelope(average(values[row], hidden[row], width))
            level = levels[name][row]
            if relative:
                shown = 1e3 * (shown / (level if level > 0 else np.nan) - 1)
            curve[name] = pack(shown)
        steps = np.flatnonzero(flags[row] & (Flag.STEP | Flag.TWEAK))
        curves.append(curve | {"steps": time[steps].round(3).tolist()})
    return curves


def _basis(store: Store) -> dict[str, Any]:
    basis = np.where(store.read("covered"), store.read("basis")[:SHOWN_VECTORS], np.nan)
    rows = _evenly(store.record.stars, SKY_STARS)
    ra, coefficients = store.read("ra", rows), store.read("coefficients", rows)
    if np.any(ra < 90) and np.any(ra > 270):
        ra = np.where(ra > 180, ra - 360, ra)  # keeps a field across 0 degrees in one piece
    vectors = []
    for vector, strength in zip(basis, coefficients.T, strict=False):
        rms = np.sqrt(np.nanvar(vector)) if np.isfinite(vector).any() else 0
        # Each star's share of this vector, as the rms in ppt of the trend that it gives.
        strength = 1e3 * rms * strength
        if np.isfinite(strength).any():
            limit = np.nanpercentile(np.abs(strength), 90)
            strength = strength.clip(-limit, limit)
        vectors.append({"shape": pack(envelope(vector / (rms or 1))), "strength": pack(strength)})
    return {"vectors": vectors, "ra": pack(ra), "dec": pack(store.read("dec", rows))}
