"""Bring a light curve's columns, in place, to the archive's units, nulls and time scale."""

import math
from collections.abc import Mapping

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import KEPLER, Mission
from pdc_dask.formats.fits.layout import Header, Value
from pdc_dask.formats.inputs.clock import DAY_SECONDS, Clock, is_on_scale, read_clock, tdb_less_utc

_LONG_EXPOSURE_SECONDS = 1625.3467838829  # a long cadence less its readouts
_YEAR_DAYS = 365


def check_columns(columns: dict[str, Array], names: Mapping[str, str]) -> None:
    """Refuse columns that are not plain numbers. `names` are the file's own, for messages."""
    if "TIME" not in columns:
        raise InputError("has no TIME column; name the column of times so")
    if not len(columns["TIME"]):
        raise InputError("its table has no rows; download or save the file again")
    for name, column in columns.items():
        if column.ndim != 1 or column.dtype.kind not in "iuf":
            raise InputError(f"{names[name]} is not one number a row; save it as plain numbers")
        if name in ("CADENCENO", "SAP_QUALITY", "QUALITY") and column.dtype.kind == "f":
            if not ((np.abs(column) < 2**31) & (column == np.floor(column))).all():
                raise InputError(
                    f"{names[name]} is not all whole numbers; give the light curve unbinned, or"
                    " leave that column out"
                )
            columns[name] = column.astype(np.int64)
    flux, corrected = columns["SAP_FLUX"], columns.get("PDCSAP_FLUX")
    is_copy = corrected is not None and names["SAP_FLUX"] == "FLUX"
    if is_copy and np.array_equal(flux, np.asarray(corrected), equal_nan=True):
        raise InputError("its FLUX is PDCSAP_FLUX, so is already corrected; keep SAP_FLUX")


def blank_nulls(columns: dict[str, Array], header: Header, names: Mapping[str, str]) -> None:
    """Turn each column's TNULL into NaN. A row without its flags or its number is a gap."""
    unusable = np.zeros(len(columns["TIME"]), bool)
    unnumbered = unusable
    for name, values in columns.items():
        number = header.column_number(names[name])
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


def choose_quality(columns: dict[str, Array], mission: Mission) -> bool:
    """Put the flags under the mission's name for them. False if there are none."""
    quality = columns.get(
        mission.quality_column, columns.get("QUALITY", columns.get("SAP_QUALITY"))
    )
    no_flags = np.zeros(len(columns["TIME"]), np.int32)
    columns[mission.quality_column] = no_flags if quality is None else quality
    return quality is not None


def convert_time(
    columns: dict[str, Array], primary: Header, table: Header, mission: Mission
) -> Clock:
    """Put TIME and TIMECORR on the mission's scale, and return what was done to them."""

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


def convert_2010(columns: dict[str, Array], header: Header) -> None:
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
