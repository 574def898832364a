"""`pdc plot`: find a star in a run, and save its walk-through or its plain figure."""

import warnings
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.targets import Target, fits_mission, parse_target
from pdc_dask.figures.window import Window
from pdc_dask.formats.atomic import make_folder, write_whole
from pdc_dask.formats.joined.curve import read_joined
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.results.plots import joined_curves, star_curves
from pdc_dask.formats.results.run import open_run
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.unit import Store
from pdc_dask.report.before_after import draw_before_after
from pdc_dask.report.joined_star import draw_joined
from pdc_dask.report.stages import load_star
from pdc_dask.report.walkthrough import draw_walkthrough

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
DOTS_AN_INCH, DOTS_IN_PRINT = 150, 300
JOINED = "joined"  # stands where a unit's name would


def plot_star(
    run_path: StrPath, target: int | str, out: StrPath | None = None, *, unit: str | None = None
) -> list[Path]:
    """Draw one star through every step, once for each finished unit that holds it, and joined.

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
        Draw only this unit; or, given "joined", only the joined curve.

    Returns
    -------
    list of Path
        The images written.
    """
    run, star = RunFolder(run_path), parse_target(target)
    path = _image_path(run, out, str(star.number))
    found = _find(run, star, None if unit == JOINED else unit)
    written = []

    def save(figure: Figure, name: str, is_only: bool) -> None:
        written.append(path if out and is_only else path.with_stem(f"{path.stem}-{name}"))
        _save(figure, written[-1], DOTS_AN_INCH)

    for name, row in found.items() if unit != JOINED else ():
        save(draw_walkthrough(load_star(Store(run.store(name)), row)), name, len(found) == 1)
    if unit == JOINED or (unit is None and run.joined.is_dir()):
        missions = sorted({Store(run.store(name)).record.unit.mission for name in found})
        for mission in missions:
            try:
                figure = draw_joined(run, read_joined(run, mission, star.number))
            except InputError as error:
                if unit == JOINED:
                    raise
                warnings.warn(f"the join is not drawn: {error}", stacklevel=2)
                continue
            name = JOINED if len(missions) == 1 else f"{mission}-{JOINED}"
            save(figure, name, unit == JOINED and len(missions) == 1)
    return written


def plot_plain(
    run_path: StrPath,
    target: int | str,
    out: StrPath | None = None,
    *,
    unit: str | None = None,
    **window: Any,
) -> Path:
    """Draw one star before and after, all its units in one figure, and return the image's path.

    `unit` is as for `plot_star`, and `window` holds the fields of a `Window`.
    """
    run, is_joined = open_run(run_path), unit == JOINED
    star = run.star(target, unit=None if is_joined else unit)
    kind = "plain" if window.get("period") is None else "folded"
    stem = "-".join(filter(None, [str(star.target), unit, kind]))
    path = _image_path(RunFolder(run_path), out, stem)
    before = after = star_curves(star).relative()
    if is_joined:
        after = joined_curves(run.star(target, join=True))
    heading = "Corrected and joined" if is_joined else "Corrected"
    _save(draw_before_after(before, after, Window(**window), heading), path, DOTS_IN_PRINT)
    return path


def _image_path(run: RunFolder, out: StrPath | None, stem: str) -> Path:
    path = Path(out).expanduser() if out else run.report / "stars" / f"{stem}.png"
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"cannot draw to {path}: end its name in .png, .pdf, .svg or .jpg")
    return path


def _save(figure: Figure, path: Path, dots_an_inch: int) -> None:
    image = BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # journals refuse the default, Type 3
        figure.savefig(image, format=path.suffix[1:].lower(), dpi=dots_an_inch)
    make_folder(path.parent, parents=True)
    write_whole(path, image.getvalue())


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
