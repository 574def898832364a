"""The report's page and table of the joined stars."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import NOTE_MEANINGS, Flag, Note, describe_notes
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.formats.joined.curve import JoinedCurve, curve_of
from pdc_dask.formats.joined.store import open_joined
from pdc_dask.formats.joined.survey import Block, JoinStatus, star_name, survey
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.report.files import write_page, write_table
from pdc_dask.report.time_bins import TimeBins, starts
from pdc_dask.report.unit_data import LISTED_STARS, pack, shorten

COLUMNS = ("target", "magnitude", "quarters", "scatter", "slow_uncertainty", "notes")
PLOTTED_STARS = 48
BINS = 700


@dataclass(frozen=True)
class JoinFigures:
    """What the first page says of the join."""

    status: JoinStatus
    stars: int  # on the page
    notes: dict[str, int]  # stars, by the note's meaning


def write_joined_page(run: RunFolder) -> JoinFigures | None:
    """Write `joined.html` and `joined.csv` for the stars that are not stale; None if no join."""
    page, table = run.report / "joined.html", run.report / "joined.csv"
    for path in (page, table):
        path.unlink(missing_ok=True)
    if not run.joined.is_dir():
        return None
    found = survey(run)
    status, blocks = found.status(), [block for block in found.blocks if block.current.any()]
    if not blocks:
        return JoinFigures(status, 0, {})
    stars = _columns(blocks)
    counts = {text: np.count_nonzero(stars["notes"] & int(n)) for n, text in NOTE_MEANINGS.items()}
    figures = JoinFigures(status, len(stars["name"]), {t: int(n) for t, n in counts.items() if n})
    columns = {name: shorten(stars[name]) for name in ("name", *COLUMNS)}
    curves = {}
    for rank in np.flatnonzero(np.isfinite(stars["scatter"]))[:PLOTTED_STARS]:
        try:
            star = curve_of(open_joined(blocks[stars["block"][rank]].path), stars["row"][rank])
        except InputError as error:
            status.failed[columns["name"][rank]] = str(error)
            continue
        curves[columns["name"][rank]] = _drawing(star)
    drawing = {
        "columns": {name: values[:LISTED_STARS] for name, values in columns.items()},
        "notes": {int(note): meaning for note, meaning in NOTE_MEANINGS.items()},
        "curves": curves,
    }
    scripts, limits = ["table.js", "plot.js", "joined.js"], (LISTED_STARS, PLOTTED_STARS)
    write_page(page, "joined.html", scripts, join=figures, drawing=drawing, limits=limits)
    words = {notes: " | ".join(describe_notes(notes)) for notes in set(columns["notes"])}
    columns["notes"] = [words[notes] for notes in columns["notes"]]
    write_table(table, list(columns), zip(*columns.values(), strict=True))
    return figures


def _columns(blocks: list[Block]) -> dict[str, Array]:
    """Each star's numbers and place: those with slow variability first, then by scatter."""
    parts = []
    for index, block in enumerate(blocks):
        store, rows = open_joined(block.path), np.flatnonzero(block.current)
        names = [star_name(block.mission, target) for target in block.target[rows].tolist()]
        place = {"block": np.full(len(rows), index), "row": rows, "name": np.array(names)}
        parts.append(place | {name: store.read(name, rows) for name in COLUMNS})
    stars = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.lexsort((-stars["scatter"], stars["notes"] & int(Note.SLOW_VARIABILITY) == 0))
    return {name: values[order] for name, values in stars.items()}


def _drawing(star: JoinedCurve) -> dict[str, Any]:
    shown = np.isfinite(star.flux) & (star.flags & int(Flag.OUTLIER) == 0)
    bins = TimeBins(star.time, shown, days=np.ptp(star.time[shown]) / BINS)
    flux = 1e3 * (star.flux - 1)
    mean, error = bins.mean(flux), 2e3 * bins.mean(star.slow_err)
    zero = MISSIONS[star.mission.lower()].time_zero
    return {
        "timeLabel": f"Time (BJD \N{MINUS SIGN} {zero:.0f})",
        "time": [bins.start, bins.end],
        "range": pack(bins.envelope(flux)),
        "band": pack(np.array([mean - error, mean + error])),
        "mean": pack(np.array([mean, mean])),
        "quarters": starts(star.time, star.quarter)[1:],
        "breaks": starts(star.time, star.segment)[1:],
    }
