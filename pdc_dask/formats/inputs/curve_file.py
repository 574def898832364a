"""One light curve file, in any of the archive's layouts, as columns with today's names."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pdc_dask.formats.fits.fallback import astropy_columns
from pdc_dask.formats.fits.layout import Hdu, Header, Value, iter_hdus, table_rows
from pdc_dask.formats.inputs.clock import DAY_SECONDS, Clock, is_on_scale, read_clock, tdb_less_utc
from pdc_dask.formats.inputs.identity import require_fits, require_light_curve
from pdc_dask.formats.limits import MAX_CADENCE_SPAN
from pdc_dask.model.arrays import Array
from pdc_dask.model.errors import InputError
from pdc_dask.model.missions import KEPLER, Mission

_USED = (
    *("TIME", "TIMECORR", "CADENCENO", "SAP_FLUX", "SAP_FLUX_ERR", "SAP_BKG", "PDCSAP_FLUX"),
    *("SAP_QUALITY", "QUALITY", "POS_CORR1", "POS_CORR2", "MOM_CENTR1", "MOM_CENTR2"),
)
_NAMES_OF_2010 = {
    "BARYTIME": "TIME",
    "TIMCORR": "TIMECORR",
    "CADENCE_NUMBER": "CADENCENO",
    "AP_RAW_FLUX": "SAP_FLUX",
    "AP_RAW_ERR": "SAP_FLUX_ERR",
    "AP_CORR_FLUX": "PDCSAP_FLUX",
    "AP_CENT_COL": "MOM_CENTR1",
    "AP_CENT_ROW": "MOM_CENTR2",
}
_LONG_EXPOSURE_SECONDS = 1625.3467838829  # a long cadence less its readouts
_YEAR_DAYS = 365


@dataclass(frozen=True, eq=False)
class CurveFile:
    """A light curve's headers and the columns that we use, each with every row of the file.

    TIME, CADENCENO, SAP_FLUX and the mission's quality column are always there. Times are the
    mission's days on TDB, fluxes are e-/s, and null values are NaN. Columns may be big-endian
    views of the file.
    """

    mission: Mission
    primary: Header
    table: Hdu
    columns: Mapping[str, Array]
    is_2010_format: bool
    clock: Clock  # what was done to the times of a file in a later format

    def usable_rows(self) -> Array | slice:
        """The rows to use, in order of cadence, with no cadence twice.

        Raises
        ------
        InputError
            If the cadence numbers cannot be made sense of.
        """
        cadence = self.columns["CADENCENO"].astype(np.int64)
        if (cadence[1:] - cadence[:-1] == 1).all():
            return slice(None)
        time, flux = self.columns["TIME"], self.columns["SAP_FLUX"]
        # Rows that only pad a gap often have no proper number.
        rows = np.flatnonzero(np.isfinite(time) | np.isfinite(flux))
        rows = rows[np.argsort(cadence[rows], kind="stable")] if rows.size else np.arange(1)
        if int(cadence[rows[-1]]) - int(cadence[rows[0]]) >= MAX_CADENCE_SPAN:
            raise InputError(
                f"CADENCENO runs from {cadence[rows[0]]} to {cadence[rows[-1]]}, beyond the limit"
                f" of {MAX_CADENCE_SPAN:,} cadences; download the file again"
            )
        repeats = np.flatnonzero(np.diff(cadence[rows]) == 0)
        for column in (time, flux):
            first, second = column[rows[repeats]], column[rows[repeats + 1]]
            differ = (first != second) & ~(np.isnan(first) & np.isnan(second))
            if differ.any():
                raise InputError(
                    f"cadence number {cadence[rows[repeats[differ][0]]]} appears twice with"
                    " different measurements; download the file again"
                )
        return np.delete(rows, repeats + 1)


def parse_curve(data: bytes) -> CurveFile:
    """Find the light curve in a FITS file's bytes.

    Raises
    ------
    InputError
        With the cause, if there is none that we can use.
    """
    require_fits(data)
    walk = iter_hdus(data)
    primary = next(walk).header
    mission = require_light_curve(primary)
    hdus = list(walk)
    extension, table = _choose_table(hdus)
    rows = table_rows(data, table)
    if rows is None:
        found = astropy_columns(data, extension, {*_USED, *_NAMES_OF_2010, "FLUX"})
    else:
        found = {name: rows[name] for name in rows.dtype.names or ()}
    is_2010 = "AP_RAW_FLUX" in found and mission is KEPLER
    names = _NAMES_OF_2010 if is_2010 else {name: name for name in _USED}
    columns = {new: found[old] for old, new in names.items() if old in found}
    _check_columns(columns, found)
    if is_2010:
        _convert_2010(columns, table.header)
        return CurveFile(mission, primary, table, columns, is_2010, Clock(mission))
    if table.header.mentions("TNULL"):
        _blank_nulls(columns, table.header)
    _choose_quality(columns, mission)
    clock = _convert_time(columns, primary, table.header, mission)
    return CurveFile(mission, primary, table, columns, is_2010, clock)


def _choose_table(hdus: list[Hdu]) -> tuple[int, Hdu]:
    tables = []
    for extension, hdu in enumerate(hdus, start=1):
        name = hdu.header.text("EXTNAME").upper()
        if name.startswith(("MODOUT_", "CBV.")):
            raise InputError("a file of basis vectors, not a light curve; give it to `pdc apply`")
        if name in ("LIGHTCURVE", "LIGHT CURVE"):
            return extension, hdu
        if hdu.header.get("XTENSION") in ("BINTABLE", "TABLE"):
            tables.append((extension, hdu))
    if not tables:
        raise InputError(
            "holds no table, so it is an image or was truncated; give a whole light curve file"
        )
    return tables[0]


def _check_columns(columns: dict[str, Array], found: Mapping[str, Array]) -> None:
    if "SAP_FLUX" not in columns and "FLUX" in found and found["FLUX"].ndim > 1:
        raise InputError("a target pixel file; give the light curve (_llc, _slc or _lc) instead")
    for name in ("SAP_FLUX", "TIME", "CADENCENO"):
        if name not in columns:
            raise InputError(
                f"has no {name} column; give the archive's light curve file, or save your own"
                " raw photometry with the columns TIME, CADENCENO, SAP_FLUX and SAP_QUALITY"
            )
    for name, column in columns.items():
        if column.ndim != 1 or column.dtype.kind not in "iuf":
            raise InputError(f"{name} is not one number a row; give the archive's own file")
        if name in ("CADENCENO", "SAP_QUALITY", "QUALITY") and column.dtype.kind == "f":
            if not ((np.abs(column) < 2**31) & (column == np.floor(column))).all():
                raise InputError(f"{name} is not all whole numbers; give the archive's own file")
            columns[name] = column.astype(np.int64)
    if not len(columns["TIME"]):
        raise InputError("its table has no rows; download the file again")


def _blank_nulls(columns: dict[str, Array], header: Header) -> None:
    """Turn each column's TNULL into NaN. A row without its flags or its number is a gap."""
    unusable = np.zeros(len(columns["TIME"]), bool)
    unnumbered = unusable
    for name, values in columns.items():
        number = header.column_number(name)
        null = header.number(f"TNULL{number}")
        if math.isnan(null) or (null == 0 and "QUALITY" in name):  # 0 is "no flag" in any case
            continue
        # TNULL is the value as stored, before any scaling.
        scale, zero = header.number(f"TSCAL{number}"), header.number(f"TZERO{number}")
        scale, zero = 1.0 if math.isnan(scale) else scale, 0.0 if math.isnan(zero) else zero
        is_null = np.abs(values.astype(np.float64) - (null * scale + zero)) < abs(scale) / 2
        if name == "CADENCENO":
            unnumbered = is_null
        elif "QUALITY" in name:
            unusable, columns[name] = unusable | is_null, np.where(is_null, 0, values)
        else:
            columns[name] = np.where(is_null, np.nan, values)
    columns["SAP_FLUX"] = np.where(unusable | unnumbered, np.nan, columns["SAP_FLUX"])
    columns["TIME"] = np.where(unnumbered, np.nan, columns["TIME"])


def _choose_quality(columns: dict[str, Array], mission: Mission) -> None:
    quality = columns.get(
        mission.quality_column, columns.get("QUALITY", columns.get("SAP_QUALITY"))
    )
    if quality is None:
        raise InputError(
            f"has no {mission.quality_column} column, so bad cadences cannot be told from good;"
            " give the archive's own file, or add the column"
        )
    columns[mission.quality_column] = quality


def _convert_time(
    columns: dict[str, Array], primary: Header, table: Header, mission: Mission
) -> Clock:
    def lookup(keyword: str) -> Value:
        value = table.get(keyword)
        return primary.get(keyword) if value is None else value

    raw = columns["TIME"].astype(np.float64)
    raw[raw == 0] = np.nan  # some files fill their gaps with zeros
    clock = read_clock(lookup, mission, raw, table.text(f"TUNIT{table.column_number('TIME')}"))
    columns["TIME"], correction = clock.convert(raw, columns.get("TIMECORR"))
    if correction is not None:
        columns["TIMECORR"] = correction
    if not is_on_scale(columns["TIME"], mission):
        # A header left over from other times would not have the right TSTART.
        is_certain = abs(np.nanmedian(raw) - table.number("TSTART")) < _YEAR_DAYS
        is_certain &= math.isfinite(table.number("BJDREFI"))
        if not is_on_scale(columns["TIME"], mission, is_certain=bool(is_certain)):
            raise InputError(
                f"TIME is not on {mission.name}'s scale, BJD - {mission.time_zero:.0f}; convert"
                " it, or state its zero with BJDREFI, BJDREFF and TSTART"
            )
    return clock


def _convert_2010(columns: dict[str, Array], header: Header) -> None:
    """That format has electrons a cadence, BJD - 2400000 on UTC, -inf in gaps and no flags."""
    is_short = "short" in header.text("DATATYPE").lower()
    exposure = _LONG_EXPOSURE_SECONDS / (30 if is_short else 1)
    for name in columns.keys() - {"CADENCENO"}:
        values = columns[name].astype(np.float64)
        values[~np.isfinite(values)] = np.nan
        columns[name] = values / exposure if "FLUX" in name else values
    columns["TIME"] += 2400000.0 - KEPLER.time_zero
    leap = tdb_less_utc(columns["TIME"], KEPLER)
    columns["TIME"] += leap
    if "TIMECORR" in columns:
        columns["TIMECORR"] = columns["TIMECORR"] / DAY_SECONDS + leap
    columns[KEPLER.quality_column] = np.zeros(len(columns["TIME"]), np.int32)
