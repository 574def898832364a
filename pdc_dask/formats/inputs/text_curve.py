"""A light curve in a CSV, ECSV or other text table, as the FITS file that says the same."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.targets import parse_target
from pdc_dask.formats.fits.cards import card, primary_hdu, table_hdu
from pdc_dask.formats.inputs.products import KNOWN_COLUMNS, OWN
from pdc_dask.formats.limits import MAX_ROWS, MAX_TABLE_BYTES
from pdc_dask.formats.tables.cells import CellReader, is_calendar
from pdc_dask.formats.tables.labels import Role
from pdc_dask.formats.tables.user_table import Column, UserTable, text_table
from pdc_dask.formats.text import decode

_TIME = Role(("time", "t"))
_FLUX = Role(
    ("flux", "sap_flux", "raw_flux", "aperture_flux", "psf_flux", "pdcsap_flux", "corr_flux")
)
_SYNONYMS = {
    "FLUX_ERR": ("flux_error", "fluxerr", "e_flux", "ferr", "err", "error", "sigma"),
    "CADENCENO": ("cadence", "cadence_number"),
    "QUALITY": ("quality_flag", "quality_flags", "flag", "flags"),
    "SAP_BKG": ("bkg",),
}
# Each keyword, and its other names as a column or in the table's metadata.
_KEYWORDS = {
    "KEPLERID": ("kic", "kic_id", "kepid", "kepler_id", "epic", "epic_id"),
    "TICID": ("tic", "tic_id", "tid"),
    "OBJECT": ("target", "target_id", "targetid", "star", "label"),
    "RA_OBJ": ("ra",),
    "DEC_OBJ": ("dec",),
    "TESSMAG": ("tmag",),
    "FLUXORIG": ("flux_origin",),
    **dict.fromkeys(("MISSION", "TELESCOP", "AUTHOR", "QUARTER", "CAMPAIGN", "SECTOR"), ()),
    **dict.fromkeys(("CHANNEL", "MODULE", "OUTPUT", "CAMERA", "CCD", "KEPMAG", "TMAG"), ()),
    **dict.fromkeys(("CROWDSAP", "FLFRCSAP", "TIMESYS", "FILEVER"), ()),
}
_REMARK = re.compile(r"""(?m)^"?#\s*(\w+)\s*[=:]\s*['"]?([^\n'";\t]*?)[\s'",;]*$""")
_NO_FLAGS = -(2**31)  # TNULL, for an empty cell


def may_be_text_curve(head: bytes) -> bool:
    """Whether a file that is not FITS is worth reading as a table, by its first bytes."""
    return b"flux" in head.replace(b"\0", b"").lower()


def text_as_fits(data: bytes) -> bytes:
    """The columns that a correction can use, and what the table says of its star.

    Raises
    ------
    InputError
        Naming the line and the value, if the table is malformed or ambiguous.
    """
    if len(data) > MAX_TABLE_BYTES:
        raise InputError(f"larger than the limit of {MAX_TABLE_BYTES // 10**6} MB for a table")
    text = decode(data, lenient=True)
    table = text_table(text, [_TIME, _FLUX])
    times, flux = table.need(_TIME), table.need(_FLUX)
    if not 0 < len(times.cells) <= MAX_ROWS:
        raise InputError(f"has {len(times.cells):,} rows; give from 2 to {MAX_ROWS:,}")
    reader, keywords = CellReader(table, [times, flux]), _keywords(table, text)
    columns, units, cards = {}, {}, card("EXTNAME", "LIGHTCURVE")
    columns["TIME"], units["TIME"] = _times(reader, times)
    for name in sorted(KNOWN_COLUMNS - {"TIME"}):
        if column := table.find(Role((name.lower(), *_SYNONYMS.get(name, ())))):
            columns[name], units[name] = reader.numbers(column), _unit(column)
            if "QUALITY" in name or "FLAGS" in name:
                columns[name] = _flags(column, columns[name])
                cards += card(f"TNULL{len(columns)}", _NO_FLAGS)
    for name in OWN.raw:
        # "Flux Error" is `flux_err`; a bare "error" belongs to the only flux that there is.
        if name in columns and "FLUX" not in columns and "FLUX_ERR" in columns:
            columns.setdefault(f"{name}_ERR", columns["FLUX_ERR"])
    if scale := next((word for word in times.label.unit if word in ("utc", "tt", "tdb")), None):
        keywords["TIMESYS"] = scale.upper()
    keywords["CREATOR"] = "text table"
    primary = primary_hdu(b"".join(card(*item) for item in keywords.items()))
    return b"".join([*primary, *table_hdu(columns, units, cards)])


def _times(reader: CellReader, column: Column) -> tuple[Array, str]:
    """The times as written, which keeps their last digits, and the unit that gives their zero."""
    dates, zero = reader.dates(column, any_scale=False), column.label.time_zero
    if is_calendar(column) or not zero:
        return dates, "d"
    return reader.numbers(column), f"BJD - {zero}"


def _unit(column: Column) -> str:
    words = " ".join(column.label.unit)
    return "e-/s" if re.fullmatch(r"(e|electrons?) s( 1)?", words) else words


def _flags(column: Column, values: Array) -> Array:
    # lightkurve's to_csv follows the archive's display format, and writes the flags in base 2.
    # In base 10, such digits are likely only below 1000, and those flags are gaps either way.
    cells = column.cells
    if isinstance(cells, list) and (values >= 1000).any() and not set("".join(cells)) - set("01"):
        values = np.array([int(cell[-64:], 2) if cell else np.nan for cell in cells], float)
    is_bad = (values != np.floor(values)) | (np.abs(values) >= 2**31)
    column.refuse(is_bad & ~np.isnan(values), "which is no quality flag; give whole numbers")
    return np.nan_to_num(values, nan=_NO_FLAGS).astype(np.int32)


def _keywords(table: UserTable, text: str) -> dict[str, Any]:
    """From columns of one value, ECSV's metadata, and remarks such as "# SECTOR = 12"."""
    stated = dict(table.meta) or dict(_REMARK.findall(text[:100_000]))
    stated = {str(key).lower(): value for key, value in stated.items()}
    keywords = {}
    for keyword, others in _KEYWORDS.items():
        role = Role((keyword.lower(), *others))
        values = [_only_value(column, table)] if (column := table.find(role)) else []
        values += [stated.get(name) for name in role.names]
        for value in values:
            value = value.item() if isinstance(value, np.generic) else value
            if isinstance(value, str | int | float) and value == value and value != "":
                keywords[keyword] = _header_value(keyword, value)
                break
    return keywords


def _only_value(column: Column, table: UserTable) -> Any:
    cells = column.cells if isinstance(column.cells, list) else column.cells.tolist()
    rows = [row for row, cell in enumerate(cells) if cell == cell and cell != ""]
    if other := next((row for row in rows if cells[row] != cells[rows[0]]), None):
        problem = "unlike earlier rows; save one file for each star and quarter, campaign or sector"
        raise column.fault(other, problem)
    if not rows:
        return None
    with suppress(InputError):  # it may be a name
        return CellReader(table).numbers(replace(column, cells=column.cells[rows[0] :][:1]))[0]
    return cells[rows[0]]


def _header_value(keyword: str, value: str | float) -> str | float:
    if keyword in ("KEPLERID", "TICID"):
        with suppress(InputError):
            return parse_target(value).number
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    with suppress(ValueError):
        return _header_value(keyword, float(value)) if isinstance(value, str) else value
    return str(value)[:60]
