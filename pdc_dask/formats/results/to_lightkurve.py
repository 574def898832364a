"""Results as lightkurve objects. lightkurve is optional, so it is imported only when asked for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.time import Time
from astropy.units import Quantity

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.missions import GENERIC, TESS, Mission
from pdc_dask.formats.exports.curves import EXTRA_COLUMNS, with_our_bits
from pdc_dask.formats.exports.keywords import STALE
from pdc_dask.formats.store.schema import FLUX, VARIABLES
from pdc_dask.version import __version__

ELECTRONS_A_SECOND = "electron / s"

# lightkurve's column, and the variable that it holds.
_COLUMNS = {
    "flux": "flux",
    "flux_err": "flux_err",
    "pdc_filled_flux": "filled_flux",
    **{column.lower(): name for column, name in EXTRA_COLUMNS.items()},
}


def import_lightkurve() -> Any:
    """The lightkurve module, or an error that says how to get it."""
    try:
        import lightkurve
    except ImportError as error:
        raise ImportError("this needs lightkurve: pip install 'pdc-dask[lightkurve]'") from error
    return lightkurve


def new_curve(series: Mapping[str, Array], mission: Mission, target: int, unit: Any) -> Any:
    """A light curve of the raw flux, for `put_correction`. Every time must be known."""
    lightkurve = import_lightkurve()
    kind, time_format = lightkurve.KeplerLightCurve, "bkjd"
    if mission is TESS:
        kind, time_format = lightkurve.TessLightCurve, "btjd"
    elif mission is GENERIC:
        kind, time_format = lightkurve.LightCurve, "jd"
    curve = kind(time=Time(series["time"], format=time_format, scale="tdb"))
    curve["cadenceno"], curve["quality"] = series["cadence"], series["quality"]
    curve["sap_flux"] = Quantity(series["raw_flux"], unit)
    curve["sap_flux_err"] = Quantity(series["raw_flux_err"], unit)
    label = f"{mission.catalogue} {target}"
    curve.meta.update(TARGETID=target, LABEL=label, OBJECT=label)
    if mission is not GENERIC:
        curve.meta.update({"MISSION": mission.name, mission.target_keyword: target})
        curve.meta["TELESCOP"] = "TESS" if mission is TESS else "Kepler"
    return curve


def put_correction(
    curve: Any,
    series: Mapping[str, Array],
    mission: Mission,
    keywords: Mapping[str, Any],
    unit: Any,
) -> None:
    """Put a correction into a light curve with the same rows, leaving nothing of an earlier one."""
    curve.remove_columns([name for name in curve.colnames if name.startswith("pdc_")])
    for column, name in _COLUMNS.items():
        if name in series:
            is_flux = VARIABLES[name].unit == FLUX
            curve[column] = Quantity(series[name], unit) if is_flux else series[name]
    for column in ("flux", "flux_err"):
        if f"pdcsap_{column}" in curve.colnames:
            curve[f"pdcsap_{column}"] = curve[column].copy()
    for column in {"quality", "sap_quality"}.intersection(curve.colnames):
        curve[column] = with_our_bits(np.asarray(series["quality"]), series["flags"], mission)
    for key in [key for key in curve.meta if STALE.match(f"{key!s:8}".encode())]:
        del curve.meta[key]
    curve.meta.update(keywords, PDCVER=__version__, AUTHOR="pdc-dask", FLUX_ORIGIN="pdc-dask")
    curve.meta["NORMALIZED"] = bool(curve.meta.get("NORMALIZED")) and curve.flux.unit == ""
