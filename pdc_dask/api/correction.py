"""What `correct` returns."""

from typing import Any

import numpy as np
from astropy.table import Table
from astropy.units import Quantity

from pdc_dask.api.in_memory import Finished
from pdc_dask.api.lightkurve_columns import Columns
from pdc_dask.api.lightkurve_time import put_converted_times
from pdc_dask.api.results import Results
from pdc_dask.datamodels.arrays import Array
from pdc_dask.formats.exports.keywords import input_keywords, star_keywords
from pdc_dask.formats.results.dataset import put_origins, summary_table
from pdc_dask.formats.results.to_lightkurve import import_lightkurve, new_curve, put_correction
from pdc_dask.formats.store.schema import FLUX, SERIES
from pdc_dask.formats.store.variables import SUMMARY


class Correction(Results):
    """An ensemble corrected in memory, as `correct` returns it.

    Series are [star, cadence], with the stars in the order given. For plain arrays they lie on the
    caller's own samples. For lightkurve objects, whose lengths differ, they lie on one unbroken
    run of cadences, and `to_lightkurve` gives each star its own rows back.

    It is also a sequence of `Star`: ``result[0]`` is the first, and ``result["KIC 757450"]`` that.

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

    def __init__(self, finished: Finished) -> None:
        ensemble = self._ensemble = finished.ensemble
        super().__init__([(finished, row) for row in range(len(ensemble.stars))])
        dataset, unit = finished.dataset.copy(), ensemble.flux_unit
        if not ensemble.columns and len(ensemble.places[0]) < ensemble.grid.length:
            dataset = dataset.isel(cadence=ensemble.places[0])
        for variable in dataset.variables.values():
            if variable.attrs.get("units") == FLUX and unit != "electron / s":
                variable.attrs["units"] = "" if unit is None else str(unit)
        for name in ("time", "spacecraft_time") if ensemble.time_shift else ():
            dataset[name] = dataset[name].copy(data=dataset[name].values + ensemble.time_shift)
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
            `note_text`, and the `product` and `flux_column` that it was read from.
        """
        table = summary_table([self.dataset])
        put_origins(table, [self._ensemble.origin(star) for star in range(len(self))])
        return table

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
        ensemble, curves = self._ensemble, []
        for star, target in enumerate(summary["target"]):
            rows = ensemble.places[star] if ensemble.columns else np.isfinite(self.time[star])
            own = {name: values[star, rows] for name, values in series.items()}
            own["cadence"] = self.dataset["cadence"].values[rows]
            if ensemble.columns:
                curve = _with_input_columns(ensemble.columns[star])
                put_converted_times(curve, ensemble.clocks[star])
                if ensemble.has_cadence_numbers and "cadenceno" in curve.colnames:
                    curve["cadenceno"][:] = own["cadence"]  # in place of any that were made up
            else:
                own["time"] = own["time"] - ensemble.time_shift
                curve = new_curve(own, ensemble.mission, target, ensemble.flux_unit)
            its_summary = {name: column[star] for name, column in summary.items()}
            described = star_keywords(its_summary, self.dataset.attrs["method"])
            described |= input_keywords(*ensemble.origin(star))
            keywords = {key: value for key, (value, _) in described.items()}
            put_correction(curve, own, ensemble.mission, keywords, curve["sap_flux"].unit)
            curves.append(curve)
        return collection(curves)


def _with_input_columns(columns: Columns) -> Any:
    """A copy in which the raw flux and NASA's will outlive the correction."""
    curve = columns.curve.copy()
    for name in ("SAP_FLUX", "SAP_FLUX_ERR"):
        if columns.raw != "sap_flux" and name in columns.names:
            curve[name.lower()] = curve[columns.names[name]].copy()
    if (flux := columns.archive_flux()) is not None:
        curve["archive_flux"] = Quantity(flux, curve[columns.names["PDCSAP_FLUX"]].unit)
    return curve
