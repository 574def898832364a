"""One star's light curve, gathered from the units that hold it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from astropy.table import Table
from astropy.units import Quantity

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import MISSIONS, Mission
from pdc_dask.datamodels.stars import Grid
from pdc_dask.datamodels.units import FileRecord
from pdc_dask.formats.exports.keywords import input_keywords, star_keywords
from pdc_dask.formats.focal_plane import module_of, output_of
from pdc_dask.formats.inputs.lightcurves import read_archive_flux
from pdc_dask.formats.results.dataset import put_origins, summary_table
from pdc_dask.formats.results.earlier import mend
from pdc_dask.formats.results.plots import plot_star
from pdc_dask.formats.results.to_lightkurve import ELECTRONS_A_SECOND, new_curve, put_correction
from pdc_dask.formats.store.schema import SERIES, VARIABLES
from pdc_dask.formats.store.unit import Store
from pdc_dask.formats.store.variables import SUMMARY

_Archive = tuple[FileRecord, Grid] | Array  # NASA's flux, or where to read it
_STORED_SERIES = [name for name, variable in VARIABLES.items() if variable.dimensions == SERIES]
# When stitching, the first of each group gives the median that divides the group.
_SCALED_TOGETHER = (
    ("flux", "flux_err", "filled_flux", "flux_without_harmonics"),
    ("raw_flux", "raw_flux_err", "trend", "trend_err", "step_correction"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Star:
    """One star's corrected light curve, from a `Run` or from a result of `correct`.

    The arrays have a value for every cadence of every unit that holds the star, gaps included,
    and mean what the store's variables of the same names mean.

    Attributes
    ----------
    target : int
        Its KIC, EPIC or TIC number.
    mission : str
        "Kepler", "K2" or "TESS".
    stitched : bool
        Whether each unit's fluxes were divided by their median.
    flux_unit : str
        "electron / s"; empty if the flux is stitched, or on a scale of its own, as QLP's is.
    summary : astropy.table.Table
        Its rows of `Run.summary`, with each unit's `method`, `product` and `flux_column`.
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
    _inputs: Sequence[_Archive] = ()  # one for each unit
    flux_unit: str = ELECTRONS_A_SECOND

    plot = plot_star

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
        unit = self.flux_unit
        curve = new_curve(series, mission, self.target, unit)
        first = {name: self.summary[name][0].item() for name in SUMMARY}
        curve.meta.update(RA=first["ra"], DEC=first["dec"], NORMALIZED=self.stitched)
        curve.meta.update(self._place)
        curve.meta[mission.magnitude_keyword] = first["magnitude"]
        keywords = {}
        if len(self.summary) == 1:  # these differ from unit to unit
            described = star_keywords(first, str(self.summary["method"][0]))
            described |= input_keywords(*map(str, self.summary["product", "flux_column"][0]))
            keywords = {key: value for key, (value, _) in described.items()}
        put_correction(curve, series, mission, keywords, unit)
        if self._inputs:
            curve["archive_flux"] = Quantity(self._archive_flux()[known], unit)
        return curve

    def _archive_flux(self) -> Array:
        parts, problems = [], []
        for source in self._inputs:
            if isinstance(source, tuple):
                file, grid = source
                try:
                    flux = read_archive_flux([file], grid)[0]
                except InputError as error:
                    flux = np.full(grid.length, np.nan, np.float32)
                    problems.append(error)
            else:
                flux = source
            parts.append(_normalised({"flux": flux})["flux"] if self.stitched else flux)
        if problems:
            lost = f"archive_flux is NaN in {len(problems)} of {len(parts)} units"
            warnings.warn(f"{lost}, whose input cannot be read: {problems[0]}", stacklevel=3)
        return np.concatenate(parts)


SERIES_OF_STAR = [field.name for field in fields(Star) if field.name in _STORED_SERIES]


@dataclass(frozen=True, eq=False)
class Part:
    """What one unit holds of a star."""

    unit: str
    method: str
    series: Mapping[str, Array]  # with `cadence`
    summary: Mapping[str, Array]  # one row
    place: Mapping[str, int]
    origin: tuple[str, str]  # the product, and its column of raw flux
    flux_unit: str
    archive: _Archive


def read_star(stores: Sequence[Store], target: int, stitch: bool) -> Star:
    """A star from stores that all hold it, in their order."""
    parts = []
    for store in stores:
        row = np.flatnonzero(store.read("target") == target)
        series = {name: store.read(name, row)[0] for name in SERIES_OF_STAR if name in store.arrays}
        series["cadence"] = store.grid.cadence
        (file,) = store.files(slice(row[0], row[0] + 1))
        if doubt := mend(series, store, file):
            warnings.warn(doubt, stacklevel=3)
        part = Part(
            store.record.unit.name,
            store.record.method,
            series,
            {name: store.read(name, row) for name in SUMMARY},
            place_of(file.mission, file.period, file.channel),
            (file.product, file.flux_column),
            ELECTRONS_A_SECOND if file.in_electrons else "",
            (file, store.grid),
        )
        parts.append(part)
    return assemble_star(parts, target, MISSIONS[stores[0].record.unit.mission], stitch)


def assemble_star(parts: Sequence[Part], target: int, mission: Mission, stitch: bool) -> Star:
    """A star from its parts, in their order, with a warning for each that holds its trends."""
    summary = summary_table([part.summary for part in parts], [part.unit for part in parts])
    summary["method"] = [part.method for part in parts]
    put_origins(summary, [part.origin for part in parts])
    for doubtful in summary[summary["status"] != "corrected"]:
        outcome = f"{doubtful['status']} in {doubtful['unit']}: {doubtful['note_text']}"
        warnings.warn(f"target {target} was {outcome}", stacklevel=4)
    own = [_normalised(part.series) if stitch else part.series for part in parts]
    series = {name: np.concatenate([values[name] for values in own]) for name in own[0]}
    lengths = [len(part.series["cadence"]) for part in parts]
    series["unit"] = np.repeat(np.array([part.unit for part in parts], object), lengths)
    place = {
        keyword: value if all(part.place.get(keyword) == value for part in parts) else None
        for keyword, value in parts[0].place.items()
    }
    units = {"" if stitch else part.flux_unit for part in parts}
    return Star(
        target,
        mission.name,
        stitch,
        summary,
        _place=place,
        _inputs=[part.archive for part in parts],
        flux_unit=units.pop() if len(units) == 1 else "",
        **series,
    )


def place_of(mission: str, period: int, channel: int) -> dict[str, int]:
    """lightkurve's keywords for a period, and for a channel unless it is 0."""
    place = {MISSIONS[mission].period_keyword: period}
    module, output = module_of(mission, channel), output_of(channel)
    if module and mission == "tess":
        return place | {"CAMERA": module, "CCD": output}
    return place | ({"CHANNEL": channel, "MODULE": module, "OUTPUT": output} if module else {})


def _normalised(part: Mapping[str, Array]) -> dict[str, Array]:
    """A unit's series over their median; NaN where that is not positive, as it has no scale."""
    scaled = dict(part)
    for group in (group for group in _SCALED_TOGETHER if group[0] in part):
        observed = part[group[0]][np.isfinite(part["flux"])]
        median = float(np.median(observed)) if observed.size else 0.0
        scaled |= {n: part[n] / (median if median > 0 else np.nan) for n in group if n in part}
    return scaled
