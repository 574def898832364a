"""One light curve file, of any product, as columns with the archive's names."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import K2, KEPLER, TESS, Mission
from pdc_dask.formats.fits.fallback import astropy_columns
from pdc_dask.formats.fits.layout import Hdu, Header, iter_hdus, table_rows
from pdc_dask.formats.inputs.clock import DAY_SECONDS, Clock
from pdc_dask.formats.inputs.columns import (
    blank_nulls,
    check_columns,
    choose_quality,
    convert_2010,
    convert_time,
)
from pdc_dask.formats.inputs.identity import (
    PIXEL_FILE,
    foreign_telescope,
    refuse_by_headers,
    refuse_stray,
    stated_mission,
)
from pdc_dask.formats.inputs.products import (
    ARCHIVE,
    ARCHIVE_2010,
    KNOWN_COLUMNS,
    Product,
    recognise,
)
from pdc_dask.formats.inputs.text_curve import may_be_text_curve, text_as_fits
from pdc_dask.formats.inputs.timetable import (
    are_placeholders,
    barycentric_correction,
    cadence_near,
    number_by_time,
    periods_of,
    usual_step,
)
from pdc_dask.formats.limits import MAX_CADENCE_SPAN

_ELECTRONS = re.compile(r"(e-?|electrons?) ?(/ ?s|s-1)")


@dataclass(frozen=True, eq=False)
class CurveFile:
    """A light curve's headers and the columns that we use, each with every row of the file.

    TIME, CADENCENO, SAP_FLUX and the mission's quality column are always there. Times are the
    mission's days on TDB, and null values are NaN. Columns may be big-endian
    views of the file.
    """

    mission: Mission
    hdus: tuple[Hdu, ...]
    table: Hdu  # the light curve's
    columns: Mapping[str, Array]
    clock: Clock  # what was done to the times of a file in a later format than 2010's
    data: bytes  # the FITS file, which for a text table was made from it
    product: Product
    flux_column: str  # its own name for SAP_FLUX
    is_numbered_by_time: bool = False
    is_bare: bool = False  # it has no flags, or its cadence numbers may not be the mission's

    @property
    def primary(self) -> Header:
        return self.hdus[0].header

    @property
    def is_2010_format(self) -> bool:
        return self.product is ARCHIVE_2010

    @property
    def in_electrons(self) -> bool:
        """Whether the flux is known to be in e-/s."""
        return self.product.in_electrons or bool(_ELECTRONS.fullmatch(self.unit(self.flux_column)))

    def unit(self, column: str) -> str:
        """The unit of one of the file's own columns, in lower case."""
        return self.table.header.text(f"TUNIT{self.table.header.column_number(column)}").lower()

    def number(self, keyword: str, lowest: float = -math.inf, highest: float = math.inf) -> float:
        """The value of what the archive calls `keyword`, from either header; otherwise NaN."""
        headers, names = (self.primary, self.table.header), self.product.keywords.get(keyword)
        numbers = (header.number(name) for name in names or (keyword,) for header in headers)
        return next((number for number in numbers if lowest <= number <= highest), math.nan)

    def position(self) -> tuple[float, float]:
        """Right ascension and declination, NaN if unknown."""
        return self.number("RA_OBJ", -360, 360) % 360, self.number("DEC_OBJ", -90, 90)

    def time_correction(self) -> Array | None:
        """TIMECORR, worked out from the star's position where another pipeline left it out."""
        if "TIMECORR" in self.columns or self.product is ARCHIVE:
            return self.columns.get("TIMECORR")
        return barycentric_correction(self.columns["TIME"], *self.position(), self.mission)

    @cached_property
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
                f" of {MAX_CADENCE_SPAN:,} cadences; give one period, with its own numbers"
            )
        repeats = np.flatnonzero(np.diff(cadence[rows]) == 0)
        for column in (time, flux):
            first, second = column[rows[repeats]], column[rows[repeats + 1]]
            differ = (first != second) & ~(np.isnan(first) & np.isnan(second))
            if differ.any():
                raise InputError(
                    f"cadence number {cadence[rows[repeats[differ][0]]]} appears twice with"
                    f" different measurements, at time {time[rows[repeats[differ][0]]]:.5f};"
                    " give one star, with one row for each exposure"
                )
        return np.delete(rows, repeats + 1)


def parse_curve(data: bytes) -> CurveFile:
    """Find the light curve in the bytes of a FITS file or a text table.

    Raises
    ------
    InputError
        With the cause, if there is none that we can use.
    """
    if not data.startswith(b"SIMPLE  ="):
        require_table(data)
        data = text_as_fits(data)
    hdus = tuple(iter_hdus(data))
    primary = hdus[0].header
    refuse_by_headers(primary, hdus[1].header if len(hdus) > 1 else None)
    mission = stated_mission(primary)
    extension, table = _choose_table(hdus)
    rows = table_rows(data, table)
    if rows is None:
        found = astropy_columns(data, extension, KNOWN_COLUMNS)
    else:
        found = {name: rows[name] for name in rows.dtype.names or ()}
    if "SAP_FLUX" not in found and ("RAW_CNTS" in found or np.ndim(found.get("FLUX", 0)) > 1):
        raise InputError(PIXEL_FILE)
    product, raw = recognise(found, primary.get)
    names = product.columns(found, raw)
    columns = {new: found[old] for new, old in names.items()}
    check_columns(columns, names)
    if product is ARCHIVE_2010:
        convert_2010(columns, table.header)
        clock = Clock(KEPLER)
        return CurveFile(KEPLER, hdus, table, columns, clock, data, product, raw, is_bare=True)
    if table.header.mentions("TNULL"):
        blank_nulls(columns, table.header, names)
    if mission is None or (mission is KEPLER and not primary.text("QUARTER")):
        mission = _mission_by_times(columns, primary, table.header, mission)
    has_flags = choose_quality(columns, mission)
    columns[mission.quality_column] = product.with_own_flags(columns[mission.quality_column], found)
    clock = convert_time(columns, primary, table.header, mission)
    curve = CurveFile(mission, hdus, table, columns, clock, data, product, raw)
    if product is ARCHIVE:
        return curve
    if curve.unit(raw).startswith("mag"):
        raise InputError(f"{raw} is in magnitudes, but must be linear; give 10 ** (-0.4 * {raw})")
    return _numbered(replace(curve, is_bare=not has_flags))


def require_table(head: bytes) -> None:
    """Raise an InputError that says what a file is, unless it may be a light curve in text."""
    refuse_stray(head)
    if not may_be_text_curve(head):
        raise InputError(
            "not a FITS file, nor a text table with columns named time and flux; if it is a table"
            " of yours name them so, and if it is the archive's download it again"
        )


def _numbered(curve: CurveFile) -> CurveFile:
    """With cadence numbers from its times, if it has none worth the name."""
    time, flux = curve.columns["TIME"], curve.columns["SAP_FLUX"]
    own = curve.columns.get("CADENCENO")
    if own is not None and not are_placeholders(own, time, curve.mission):
        return curve
    found = number_by_time(time, curve.time_correction(), curve.mission)
    columns = {"CADENCENO": found.cadence, "SAP_FLUX": np.where(np.isnan(time), np.nan, flux)}
    return replace(
        curve,
        columns={**curve.columns, **columns},
        is_numbered_by_time=True,
        is_bare=curve.is_bare or not found.is_exact,
    )


def _mission_by_times(
    columns: Mapping[str, Array], primary: Header, table: Header, stated: Mission | None
) -> Mission:
    """The missions' cadences differ, and Kepler's and K2's years."""
    step = usual_step(columns["TIME"].astype(np.float64))
    for mission in (KEPLER, K2, TESS):
        if cadence_near(step, mission) and not (stated and mission is TESS):
            times = dict(columns)
            convert_time(times, primary, table, mission)
            if primary.text(mission.period_keyword) or periods_of(times["TIME"], mission):
                return mission
    if stated:
        return stated
    raise foreign_telescope(
        f"no MISSION is stated, and none observed at its times and its cadence of"
        f" {step * DAY_SECONDS:.6g} s"
    )


def _choose_table(hdus: Sequence[Hdu]) -> tuple[int, Hdu]:
    tables = []
    for extension, hdu in enumerate(hdus[1:], start=1):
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
