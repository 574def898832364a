"""One star's light curve, gathered from the units that hold it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from astropy.table import Table
from astropy.units import Quantity

from pdc_dask.formats.exports.keywords import star_keywords
from pdc_dask.formats.inputs.lightcurves import read_archive_flux
from pdc_dask.formats.results.dataset import summary_table
from pdc_dask.formats.results.earlier import mend
from pdc_dask.formats.results.to_lightkurve import ELECTRONS_A_SECOND, new_curve, put_correction
from pdc_dask.formats.store.unit import Store
from pdc_dask.formats.store.variables import SUMMARY
from pdc_dask.model.arrays import Array
from pdc_dask.model.errors import InputError
from pdc_dask.model.missions import MISSIONS
from pdc_dask.model.stars import Grid
from pdc_dask.model.units import FileRecord

# When stitching, the first of each group gives the median that divides the group.
_SCALED_TOGETHER = (
    ("flux", "flux_err", "filled_flux", "flux_without_harmonics"),
    ("raw_flux", "raw_flux_err", "trend", "trend_err", "step_correction"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Star:
    """One star's corrected light curve, as `Run.star` returns it.

    The arrays have a value for every cadence of every unit that holds the star, gaps included,
    and mean what the store's variables of the same names mean.

    Attributes
    ----------
    target : int
        Its KIC, EPIC or TIC number.
    mission : str
        "Kepler", "K2" or "TESS".
    stitched : bool
        Whether each unit's fluxes were divided by their median. If not, they are in e-/s.
    summary : astropy.table.Table
        Its rows of `Run.summary`, with each unit's `method`.
    unit : numpy.ndarray
        The name of the unit that each cadence comes from.
    cadence, time : numpy.ndarray
        Cadence number, and barycentric time in the mission's days (NaN in some gaps).
    flux, flux_err, filled_flux : numpy.ndarray
        The corrected flux, its uncertainty, and the version for transit search.
    raw_flux, raw_flux_err, trend, trend_err, step_correction : numpy.ndarray
        What went in and what was taken from it.
    quality, flags : numpy.ndarray
        The mission's flags, and ours.
    flux_without_harmonics : numpy.ndarray or None
        Only if harmonics removal was on.
    """

    target: int
    mission: str
    stitched: bool
    summary: Table
    unit: Array
    cadence: Array
    time: Array
    flux: Array
    flux_err: Array
    filled_flux: Array
    raw_flux: Array
    raw_flux_err: Array
    trend: Array
    trend_err: Array
    step_correction: Array
    quality: Array
    flags: Array
    _place: Mapping[str, int | None]  # lightkurve's keywords for the period and detector
    flux_without_harmonics: Array | None = None
    _inputs: Sequence[tuple[FileRecord, Grid]] = ()  # one for each unit

    def __repr__(self) -> str:
        name = f"{MISSIONS[self.mission.lower()].catalogue} {self.target}"
        return f"<Star {name}: {len(self.time)} cadences from {', '.join(self.summary['unit'])}>"

    def to_lightkurve(self) -> Any:
        """The star as a lightkurve object, without the cadences that have no time.

        Returns
        -------
        lightkurve.LightCurve
            `flux` is the corrected flux and `sap_flux` the raw one. `archive_flux` is NASA's
            PDCSAP flux, read from the input files; NaN, with a warning, where one is gone.
        """
        mission, known = MISSIONS[self.mission.lower()], np.isfinite(self.time)
        series = {n: v[known] for n, v in vars(self).items() if isinstance(v, np.ndarray)}
        unit = "" if self.stitched else ELECTRONS_A_SECOND
        curve = new_curve(series, mission, self.target, unit)
        first = {name: self.summary[name][0].item() for name in SUMMARY}
        curve.meta.update(RA=first["ra"], DEC=first["dec"], NORMALIZED=self.stitched)
        curve.meta.update(self._place)
        curve.meta[mission.magnitude_keyword] = first["magnitude"]
        keywords = {}
        if len(self.summary) == 1:  # these differ from unit to unit
            described = star_keywords(first, str(self.summary["method"][0]))
            keywords = {key: value for key, (value, _) in described.items()}
        put_correction(curve, series, mission, keywords, unit)
        if self._inputs:
            curve["archive_flux"] = Quantity(self._archive_flux()[known], unit)
        return curve

    def _archive_flux(self) -> Array:
        parts, problems = [], []
        for file, grid in self._inputs:
            try:
                flux = read_archive_flux([file], grid)[0]
            except InputError as error:
                flux = np.full(grid.length, np.nan, np.float32)
                problems.append(error)
            parts.append(_normalised({"flux": flux})["flux"] if self.stitched else flux)
        if problems:
            lost = f"archive_flux is NaN in {len(problems)} of {len(parts)} units"
            warnings.warn(f"{lost}, whose input cannot be read: {problems[0]}", stacklevel=3)
        return np.concatenate(parts)


def read_star(stores: Sequence[Store], target: int, stitch: bool) -> Star:
    """A star from stores that all hold it, in their order."""
    parts, rows, inputs = [], [], []
    for store in stores:
        row = np.flatnonzero(store.read("target") == target)
        names = [
            f.name for f in fields(Star) if len(store.arrays.get(f.name, {}).get("shape", ())) == 2
        ]
        part = {name: store.read(name, row)[0] for name in names}
        part["cadence"] = store.grid.cadence
        part["unit"] = np.full(store.grid.length, store.record.unit.name, object)
        (file,) = store.files(slice(row[0], row[0] + 1))
        if doubt := mend(part, store, file):
            warnings.warn(doubt, stacklevel=3)
        parts.append(_normalised(part) if stitch else part)
        rows.append({name: store.read(name, row) for name in SUMMARY})
        inputs.append((file, store.grid))
    summary = summary_table(rows, [store.record.unit.name for store in stores])
    summary["method"] = [store.record.method for store in stores]
    for doubtful in summary[summary["status"] != "corrected"]:
        outcome = f"{doubtful['status']} in {doubtful['unit']}: {doubtful['note_text']}"
        warnings.warn(f"target {target} was {outcome}", stacklevel=3)
    series = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    places = [_place_of(file) for file, _ in inputs]
    place = {
        keyword: value if all(other[keyword] == value for other in places) else None
        for keyword, value in places[0].items()
    }
    mission = stores[0].attributes["mission"]
    return Star(target, mission, stitch, summary, _place=place, _inputs=inputs, **series)


def _place_of(file: FileRecord) -> dict[str, int]:
    period = {MISSIONS[file.mission].period_keyword: file.period}
    if file.mission == "tess":
        return period | {"CAMERA": file.module, "CCD": file.output}
    return period | {"CHANNEL": file.channel, "MODULE": file.module, "OUTPUT": file.output}


def _normalised(part: Mapping[str, Array]) -> dict[str, Array]:
    """A unit's series over their median; NaN where that is not positive, as it has no scale."""
    scaled = dict(part)
    for group in (group for group in _SCALED_TOGETHER if group[0] in part):
        observed = part[group[0]][np.isfinite(part["flux"])]
        median = float(np.median(observed)) if observed.size else 0.0
        scaled |= {n: part[n] / (median if median > 0 else np.nan) for n in group if n in part}
    return scaled
