"""Rebuild through astropy a light curve whose layout cannot simply be patched."""

import io
import warnings
from collections.abc import Mapping

import numpy as np
from astropy.io import fits

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import TESS
from pdc_dask.datamodels.units import FileRecord
from pdc_dask.formats.exports.archive_columns import MODERN_COLUMNS
from pdc_dask.formats.fits.fallback import refuse_absurd_counts
from pdc_dask.formats.inputs.curve_file import CurveFile
from pdc_dask.formats.inputs.products import ARCHIVE, ARCHIVE_2010
from pdc_dask.formats.store.schema import FLUX


def rebuild(curve: CurveFile, columns: Mapping[str, Array], file: FileRecord) -> bytes:
    """The file in today's layout, with `columns` added or replaced."""
    data = curve.data
    refuse_absurd_counts(data)
    output = io.BytesIO()
    try:
        with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(data)) as hdus:
            primary, *others = hdus
            starts = [hdu.fileinfo()["hdrLoc"] for hdu in others]
            old = others.pop(starts.index(curve.table.start))
            if curve.is_2010_format:
                _modernise_primary(primary.header, file)
                table = _modern_table(curve, {**curve.columns, **columns}, file)
            else:
                table = _edited_table(old, curve, columns)
                curve.clock.restate(primary.header)
            if curve.product not in (ARCHIVE, ARCHIVE_2010):
                _state_identity(primary.header, curve, file)
                table.header.update(TIMEDEL=file.cadence_days, TIMEUNIT="d")
            table.header.update(EXTNAME="LIGHTCURVE", EXTVER=1, BJDREFF=0.0)
            table.header["BJDREFI"] = int(curve.mission.time_zero)
            table.header.setdefault("TIMESYS", "TDB")
            fits.HDUList([primary, table, *others]).writeto(output, "silentfix+ignore")
    except (OSError, ValueError, TypeError, KeyError, fits.VerifyError) as error:
        raise InputError(
            f"cannot be rewritten ({error}); save it again as plain FITS or CSV"
        ) from error
    return output.getvalue()


def _state_identity(header: fits.Header, curve: CurveFile, file: FileRecord) -> None:
    """Give another pipeline's header the archive's keywords, by which lightkurve reads it."""
    mission = curve.mission
    header.remove("LITE", ignore_missing=True)  # lightkurve would load eleanor's flux, not ours
    header.update(TELESCOP="TESS" if mission is TESS else "Kepler", MISSION=mission.name)
    header["OBJECT"] = f"{mission.catalogue} {file.target}"
    header[mission.target_keyword] = file.target
    if not isinstance(header.get(mission.period_keyword), int):
        header[mission.period_keyword] = file.period
    for keyword in ("RA_OBJ", "DEC_OBJ", mission.magnitude_keyword):
        if np.isfinite(value := curve.number(keyword)):
            header[keyword] = value


def _time_column(curve: CurveFile) -> fits.Column:
    unit = f"BJD - {curve.mission.time_zero:.0f}"
    return fits.Column("TIME", "D", unit, array=curve.columns["TIME"])


def _edited_table(
    old: fits.BinTableHDU, curve: CurveFile, columns: Mapping[str, Array]
) -> fits.BinTableHDU:
    """Every column of the input with its values, and ours in their places or after them."""
    by_name = {}
    for column in old.columns:
        name, values = column.name.upper(), np.array(old.data[column.name])
        if name in ("FLUX", "FLUX_ERR"):  # lightkurve would take these for the corrected flux
            name = f"INPUT_{name}"
        is_scaled = column.bscale not in (None, 1) or column.bzero
        form, null = column.format, column.null
        if is_scaled or isinstance(old, fits.TableHDU):
            if is_scaled and isinstance(null, int):
                step = column.bscale or 1
                is_null = np.abs(values - float(null * step + (column.bzero or 0))) < abs(step) / 2
                values = np.where(is_null, np.nan, values) if is_null.any() else values
            number = {"f": "D", "i": "K", "u": "K"}.get(values.dtype.kind)
            form, null = f"{values[0].size}{number}" if number else f"{values.itemsize}A", None
        by_name[name] = fits.Column(name, form, column.unit, null, dim=column.dim, array=values)
    by_name["TIME"] = _time_column(curve)
    if curve.clock.is_utc and "TIMECORR" in by_name:
        columns = {**columns, "TIMECORR": curve.columns["TIMECORR"]}
    if curve.product is not ARCHIVE:  # what we read, under the archive's names
        added = [name for name in MODERN_COLUMNS if name not in by_name or name == "CADENCENO"]
        columns = {**{n: curve.columns[n] for n in added if n in curve.columns}, **columns}
    for name, values in columns.items():
        form, unit = MODERN_COLUMNS.get(name, MODERN_COLUMNS["SAP_QUALITY"])
        if unit == FLUX and not curve.in_electrons:
            unit = None
        by_name[name] = fits.Column(name, form, unit, array=values)
    header = old.header.copy(strip=True)
    curve.clock.restate(header)
    if curve.clock.is_utc:
        header.add_history("TIME was on UTC in the input, and was converted to TDB.")
    return fits.BinTableHDU.from_columns(list(by_name.values()), header)


def _modern_table(
    curve: CurveFile, columns: Mapping[str, Array], file: FileRecord
) -> fits.BinTableHDU:
    """The 2010 format's measurements in today's columns and units; NaN in those it lacked."""
    time = curve.columns["TIME"]
    absent = np.full(len(time), np.nan)
    table = fits.BinTableHDU.from_columns(
        [_time_column(curve)]
        + [fits.Column(n, *MODERN_COLUMNS[n], array=columns.get(n, absent)) for n in MODERN_COLUMNS]
    )
    table.header.update(
        INHERIT=True,
        TELESCOP="Kepler",
        OBJECT=f"KIC {file.target}",
        KEPLERID=file.target,
        TIMEREF="SOLARSYSTEM",
        TIMEUNIT="d",
        TIMEDEL=file.cadence_days,
        TSTART=np.nanmin(time) - file.cadence_days / 2,
        TSTOP=np.nanmax(time) + file.cadence_days / 2,
    )
    table.header.add_history("Converted from the 2010 format: e-/cadence to e-/s, UTC to TDB.")
    return table


def _modernise_primary(header: fits.Header, file: FileRecord) -> None:
    for broken in [card.keyword for card in header.cards if card.image[8:9] != "="]:
        if broken not in ("COMMENT", "HISTORY", ""):
            header.remove(broken, ignore_missing=True)
    for old, new in (("RA", "RA_OBJ"), ("DEC", "DEC_OBJ"), ("RADECSYS", "RADESYS")):
        if old in header and new not in header:
            header.rename_keyword(old, new)
    header.update(
        MISSION="Kepler",
        INSTRUME="Kepler Photometer",
        OBJECT=f"KIC {file.target}",
        QUARTER=file.period,
        CHANNEL=file.channel,
        MODULE=file.module,
        OUTPUT=file.output,
        OBSMODE="long cadence" if file.cadence_days > 0.01 else "short cadence",
    )
    if file.data_release >= 0:
        header["DATA_REL"] = file.data_release
