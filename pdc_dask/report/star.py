"""`pdc plot`: find a star in a run, and save its walk-through."""

from io import BytesIO
from pathlib import Path

import numpy as np

from pdc_dask.formats.atomic import make_folder, write_whole
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.unit import Store
from pdc_dask.model.errors import InputError
from pdc_dask.model.missions import MISSIONS
from pdc_dask.model.targets import Target, fits_mission, parse_target
from pdc_dask.report.stages import load_star
from pdc_dask.report.walkthrough import draw_walkthrough

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
DOTS_AN_INCH = 150


def plot_star(
    run_path: StrPath, target: int | str, out: StrPath | None = None, *, unit: str | None = None
) -> list[Path]:
    """Draw one star through every step, once for each finished unit that holds it.

    Parameters
    ----------
    run_path
        A run folder.
    target
        The star's KIC, EPIC or TIC number, with or without its prefix.
    out
        An image file, whose suffix sets the format; with several units, each one's name is added
        to the stem. By default, `report/stars/TARGET-UNIT.png` in the run.
    unit
        Draw only this unit.

    Returns
    -------
    list of Path
        The images written.
    """
    run, star = RunFolder(run_path), parse_target(target)
    path = Path(out).expanduser() if out else run.report / "stars" / f"{star.number}.png"
    kind = path.suffix[1:].lower()
    if kind not in FORMATS:
        raise InputError(f"cannot draw to {path}: end its name in .png, .pdf, .svg or .jpg")
    found = _find(run, star, unit)
    make_folder(path.parent, parents=True)
    written = []
    for name, row in found.items():
        image = BytesIO()
        figure = draw_walkthrough(load_star(Store(run.store(name)), row))
        figure.savefig(image, format=kind, dpi=DOTS_AN_INCH)
        written.append(path if out and len(found) == 1 else path.with_stem(f"{path.stem}-{name}"))
        write_whole(written[-1], image.getvalue())
    return written


def _find(run: RunFolder, target: Target, unit: str | None) -> dict[str, int]:
    """The star's row in each unit that holds it."""
    records = run.records()
    if unit is not None and unit not in records:
        raise InputError(f"{run.path} has no finished unit {unit!r}; `pdc status` lists its units")
    found = {
        name: int(row)
        for name in (records if unit is None else [unit])
        if fits_mission(target.catalogue, MISSIONS[records[name].unit.mission])
        for row in np.flatnonzero(Store(run.store(name)).read("target") == target.number)
    }
    if not found:
        raise InputError(
            f"star {target} is not in {unit or 'any finished unit'} of {run.path}. Give its KIC, "
            "EPIC or TIC number; `pdc status` shows failed units and files set aside."
        )
    return found
