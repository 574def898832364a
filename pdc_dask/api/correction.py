"""What `correct` returns."""

from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Table
from astropy.units import Quantity

from pdc_dask.api.ensemble import Ensemble, numbers
from pdc_dask.api.from_lightkurve import raw_column_of
from pdc_dask.api.lightkurve_time import put_converted_times
from pdc_dask.formats.exports.keywords import star_keywords
from pdc_dask.formats.results.dataset import summary_table
from pdc_dask.formats.results.to_lightkurve import import_lightkurve, new_curve, put_correction
from pdc_dask.formats.store.schema import FLUX, SERIES
from pdc_dask.formats.store.variables import SUMMARY
from pdc_dask.model.arrays import Array


class Correction:
    """An ensemble corrected in memory, as `correct` returns it.

    Series are [star, cadence], with the stars in the order given. For plain arrays they lie on the
    caller's own samples. For lightkurve objects, whose lengths differ, they lie on one unbroken
    run of cadences, and `to_lightkurve` gives each star its own rows back.

    Attributes
    ----------
    target : numpy.ndarray
        Each star's number.
    time : numpy.ndarray
        Days, as given; an astropy Time becomes the mission's days (TDB), as do the times of
        lightkurve objects.
    flux, flux_err : numpy.ndarray
        The corrected flux and its uncertainty, on the input's scale. NaN in gaps.
    filled_flux : numpy.ndarray
        For transit search: gaps filled and outliers replaced.
    trend, trend_err : numpy.ndarray
        What cotrending took from the raw flux, and its uncertainty.
    flags : numpy.ndarray
        What happened at each cadence, as bits of `Flag`.
    dataset : xarray.Dataset
        All of the above, and every other variable of a unit's store.
    """

    def __init__(self, on_grid: xr.Dataset, ensemble: Ensemble) -> None:
        self._mission, self._curves = ensemble.mission, ensemble.curves
        self._clocks = ensemble.clocks
        self._unit, self._time_shift = ensemble.flux_unit, ensemble.time_shift
        self._places = ensemble.places if ensemble.curves else ()
        dataset = on_grid
        if not ensemble.curves and len(ensemble.places[0]) < ensemble.grid.length:
            dataset = on_grid.isel(cadence=ensemble.places[0])
        for variable in dataset.variables.values():
            if variable.attrs.get("units") == FLUX and self._unit != "electron / s":
                variable.attrs["units"] = "" if self._unit is None else str(self._unit)
        for name in ("time", "spacecraft_time") if self._time_shift else ():
            dataset[name] = dataset[name].copy(data=dataset[name].values + self._time_shift)
            dataset.attrs["time_zero"] = 0.0
        self.dataset = dataset
        self.target: Array = dataset["target"].values
        self.time: Array = dataset["time"].values
        self.flux: Array = dataset["flux"].values
        self.flux_err: Array = dataset["flux_err"].values
        self.filled_flux: Array = dataset["filled_flux"].values
        self.trend: Array = dataset["trend"].values
        self.trend_err: Array = dataset["trend_err"].values
        self.flags: Array = dataset["flags"].values

    def __repr__(self) -> str:
        stars, cadences = self.flux.shape
        return f"<Correction: {stars} stars, {cadences} cadences, {self.dataset.attrs['method']}>"

    def summary(self) -> Table:
        """A row for each star.

        Returns
        -------
        astropy.table.Table
            Every variable with one value a star, its `status`, and its notes in words as
            `note_text`.
        """
        return summary_table([self.dataset])

    def to_lightkurve(self) -> Any:
        """The corrected stars as lightkurve objects, in the order given.

        Returns
        -------
        lightkurve.LightCurveCollection
            Where lightkurve objects went in, copies of them with the same rows. `flux` is the
            corrected flux and `sap_flux` the raw one. `pdcsap_flux`, if there was one, repeats
            `flux`: NASA's own is moved to `archive_flux`.
        """
        collection = import_lightkurve().LightCurveCollection
        series = {str(n): v.values for n, v in self.dataset.items() if v.dims == SERIES}
        summary = {name: self.dataset[name].values.tolist() for name in SUMMARY}
        curves = []
        for star, target in enumerate(summary["target"]):
            rows = self._places[star] if self._curves else np.isfinite(self.time[star])
            own = {name: values[star, rows] for name, values in series.items()}
            if self._curves:
                curve = _with_input_columns(self._curves[star])
                put_converted_times(curve, self._clocks[star])
            else:
                own["cadence"] = self.dataset["cadence"].values[rows]
                own["time"] = own["time"] - self._time_shift
                curve = new_curve(own, self._mission, target, self._unit)
            its_summary = {name: column[star] for name, column in summary.items()}
            described = star_keywords(its_summary, self.dataset.attrs["method"])
            keywords = {key: value for key, (value, _) in described.items()}
            put_correction(curve, own, self._mission, keywords, curve["sap_flux"].unit)
            curves.append(curve)
        return collection(curves)


def _with_input_columns(original: Any) -> Any:
    """A copy in which the raw flux and NASA's will outlive the correction."""
    curve = original.copy()
    if raw_column_of(curve) == "flux":
        curve["sap_flux"], curve["sap_flux_err"] = curve["flux"].copy(), curve["flux_err"].copy()
    # Under PDCVER the column is ours already: the light curve is an export, or was corrected.
    if "pdcsap_flux" in curve.colnames and "PDCVER" not in curve.meta:
        flux = numbers(curve["pdcsap_flux"], "pdcsap_flux")
        flux[flux == 0] = np.nan  # early TESS files hold zeros in their gaps
        curve["archive_flux"] = Quantity(flux, curve["pdcsap_flux"].unit)
    return curve
