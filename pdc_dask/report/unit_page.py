"""The page and the table of one unit, made again only when they would differ."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import NOTE_MEANINGS, describe_notes
from pdc_dask.formats.atomic import write_whole
from pdc_dask.formats.store.record import METADATA
from pdc_dask.formats.store.unit import Store
from pdc_dask.report.files import design_digest, write_page, write_table
from pdc_dask.report.focal_plane import describe_period
from pdc_dask.report.unit_data import (
    LISTED_STARS,
    OTHERS_PLOTTED,
    WORST_PLOTTED,
    UnitData,
    reduce_unit,
    shorten,
)

SUFFIXES = (".json", ".html", ".csv")


@dataclass(frozen=True)
class UnitFigures:
    """What the first page says of a unit, kept beside the unit's page."""

    stamp: str  # of the store and the design that the page was made from
    unreadable_input: str  # a file whose return would add to the page, or ""
    raw_transit_noise: float | None  # these three are medians
    transit_noise: float | None
    archive_ratio: float | None


def update_unit_page(store_path: Path, folder: Path) -> UnitFigures:
    """Bring the unit's files in `folder` up to date."""
    kept, page, table = (folder / f"{store_path.stem}{suffix}" for suffix in SUFFIXES)
    written = (store_path / METADATA).stat()
    stamp = f"{written.st_mtime_ns}-{written.st_size}-{design_digest()}"
    with suppress(OSError, ValueError, TypeError):
        figures = UnitFigures(**json.loads(kept.read_bytes()))
        returned = figures.unreadable_input and Path(figures.unreadable_input).exists()
        if figures.stamp == stamp and not returned and page.exists() and table.exists():
            return figures

    store = Store(store_path)
    data = reduce_unit(store)
    figures = UnitFigures(
        stamp=stamp,
        unreadable_input=next((p for p in data.archive.unreadable if not Path(p).exists()), ""),
        raw_transit_noise=_median(data.columns["raw_transit_noise"]),
        transit_noise=_median(data.columns["transit_noise"]),
        archive_ratio=_median(data.archive_ratio),
    )
    notes = {text: np.count_nonzero(data.columns["notes"] & n) for n, text in NOTE_MEANINGS.items()}
    write_page(
        page,
        "unit.html",
        ["table.js", "plot.js", "unit.js"],
        record=store.record,
        period=describe_period(store.record.unit),
        vectors=store.arrays["basis"]["shape"][0],
        figures=figures,
        data=data,
        notes={text: count for text, count in notes.items() if count},
        limits={"listed": LISTED_STARS, "worst": WORST_PLOTTED, "others": OTHERS_PLOTTED},
    )
    _write_stars(table, data)
    write_whole(kept, json.dumps(asdict(figures)).encode())
    return figures


def _median(values: Array) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else None


def _write_stars(path: Path, data: UnitData) -> None:
    columns = {name: shorten(values) for name, values in data.columns.items()}
    words = {notes: " | ".join(describe_notes(notes)) for notes in set(columns["notes"])}
    columns["notes"] = [words[notes] for notes in columns["notes"]]
    columns["file"] = [str(file.source) for file in data.files]
    write_table(path, list(columns), zip(*columns.values(), strict=True))
