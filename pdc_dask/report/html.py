"""The report of a run: a light first page, a page for each finished unit, and the join."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import track

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.atomic import make_folder
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.record import StoreRecord
from pdc_dask.report.files import write_page, write_table
from pdc_dask.report.focal_plane import LOWEST_GOODNESS, Tile, draw_planes, goodness_colour
from pdc_dask.report.joined_page import write_joined_page
from pdc_dask.report.unit_page import SUFFIXES, UnitFigures, update_unit_page

LISTED_FILES = 500
THREADS = 4  # reading and unpacking overlap; few enough for a login node


@dataclass(frozen=True)
class UnitRow:
    """A line of the first page's table."""

    record: StoreRecord
    figures: UnitFigures


def write_report(run_path: StrPath) -> Path:
    """Write `report/index.html` in a run, finished or not, and return its path.

    The pages of units that have not changed are kept. A unit whose store cannot be read is listed
    with the failed ones.

    Raises
    ------
    InputError
        If `run_path` is not a run.
    OutputError
        If the report cannot be written.
    """
    run = RunFolder(run_path)
    status, records = run.status(), run.records()
    folder = run.report / "units"
    make_folder(folder, parents=True)

    failed, rows = dict(status.failed), {}

    def add(name: str) -> None:
        try:
            rows[name] = UnitRow(records[name], update_unit_page(run.store(name), folder))
        except InputError as error:
            failed[name] = str(error)

    with ThreadPoolExecutor(min(THREADS, os.cpu_count() or 1)) as pool:
        console = Console(stderr=True)
        bar: dict[str, Any] = {"transient": True, "disable": not console.is_terminal}
        list(track(pool.map(add, records), "Drawing units", len(records), console=console, **bar))
    for path in folder.iterdir():
        if path.suffix in SUFFIXES and path.stem not in rows:
            path.unlink(missing_ok=True)

    keys = {name: request.key for name, request in run.requests().items()}
    keys |= {name: record.unit for name, record in records.items()}
    tiles = []
    for name, key in keys.items():
        state = "failed" if name in failed else "done" if name in rows else "pending"
        goodness = records[name].summary.median_goodness if state == "done" else None
        tiles.append(Tile(key, state, goodness, has_page=name in rows))

    set_aside = ((file.file, file.reason) for file in status.set_aside)
    write_table(run.report / "set-aside.csv", ("file", "reason"), set_aside)
    scale = [LOWEST_GOODNESS + (1 - LOWEST_GOODNESS) * step / 10 for step in range(11)]
    index = run.report / "index.html"
    write_page(
        index,
        "index.html",
        ["table.js", "index.js"],
        name=run.path.name,
        manifest=run.manifest,
        join=write_joined_page(run),
        planes=draw_planes(tiles),
        scale={goodness: goodness_colour(goodness) for goodness in scale},
        rows=sorted(rows.values(), key=_worst_first),
        failed=dict(sorted(failed.items())),
        done=[name for name in status.done if name not in failed],
        pending=status.pending,
        set_aside=status.set_aside,
        listed_files=LISTED_FILES,
    )
    return index


def _worst_first(row: UnitRow) -> tuple[float, str]:
    return row.record.summary.median_goodness or 0, row.record.unit.name
