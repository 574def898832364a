"""What a store knows of a star's input, as a FITS file that an export can be made from."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.units import FileRecord
from pdc_dask.formats.exports.archive_columns import MODERN_COLUMNS
from pdc_dask.formats.fits.cards import Keywords, as_cards, primary_hdu, table_hdu
from pdc_dask.formats.inputs.sources import read_bytes
from pdc_dask.formats.store.schema import FLUX
from pdc_dask.formats.store.unit import Store

NO_INPUT = "NOINPUT"
_SERIES = ("time", "raw_flux", "raw_flux_err", "quality")
_NUMBERS = ("ra", "dec", "magnitude", "crowding", "flux_fraction", "notes")


class BlockInputs:
    """The input files of some stars of a store, with a stand-in for each that is gone."""

    def __init__(self, store: Store, rows: slice, listed: Sequence[FileRecord]) -> None:
        self._store, self._rows = store, rows
        self.files = store.files(rows, listed)
        self.gone: list[str] = []  # those that `read` did not find unchanged

    def read(self, star: int) -> bytes:
        """The bytes of `files[star]`, or of its stand-in."""
        file = self.files[star]
        try:
            return read_bytes(file.source)
        except InputError:
            self.gone.append(str(file.source))
        values = {name: block[star] for name, block in self._stored.items()}
        return self._primary(file, values) + self._table(file, values)

    @cached_property
    def _stored(self) -> dict[str, Array]:
        return {name: self._store.read(name, self._rows) for name in (*_SERIES, *_NUMBERS)}

    @cached_property
    def _spacecraft_time(self) -> Array:
        return self._store.read("spacecraft_time")

    def _primary(self, file: FileRecord, values: dict[str, Array]) -> bytes:
        mission = MISSIONS[file.mission]
        keywords: Keywords = {
            "EXTNAME": ("PRIMARY", ""),
            "EXTVER": (1, ""),
            NO_INPUT: (True, "input file was gone; made from the store alone"),
            **_identity(file, values),
            "MISSION": (mission.name, ""),
            mission.period_keyword: (file.period, ""),
            mission.magnitude_keyword: (float(values["magnitude"]), "[mag]"),
        }
        if file.data_release >= 0:
            keywords["DATA_REL"] = (file.data_release, "data release of the input")
        if file.mission == "tess":
            keywords |= {"CAMERA": (file.module, ""), "CCD": (file.output, "")}
        else:
            speed = "short" if self._store.record.unit.is_short_cadence else "long"
            keywords |= {"CHANNEL": (file.channel, ""), "MODULE": (file.module, "")}
            keywords |= {"OUTPUT": (file.output, ""), "OBSMODE": (f"{speed} cadence", "")}
        return b"".join(primary_hdu(as_cards(keywords)))

    def _table(self, file: FileRecord, values: dict[str, Array]) -> bytes:
        mission, grid = MISSIONS[file.mission], self._store.grid
        span = slice(file.first_cadence - grid.first, file.last_cadence - grid.first + 1)
        time = values["time"][span]
        known = {
            "TIMECORR": time - self._spacecraft_time[span],
            "CADENCENO": grid.cadence[span],
            "SAP_FLUX": values["raw_flux"][span],
            "SAP_FLUX_ERR": values["raw_flux_err"][span],
            "SAP_QUALITY": values["quality"][span],
        }
        columns, units = {"TIME": time}, {"TIME": f"BJD - {mission.time_zero:.0f}"}
        for name, (form, unit) in MODERN_COLUMNS.items():
            column = known.get(name, np.full(len(time), np.nan))
            key = mission.quality_column if name == "SAP_QUALITY" else name
            columns[key] = column.astype({"D": "f8", "E": "f4", "J": "i4"}[form])
            units |= {key: unit} if unit and (unit != FLUX or file.in_electrons) else {}
        keywords: Keywords = {
            "EXTNAME": ("LIGHTCURVE", ""),
            "EXTVER": (1, ""),
            **_identity(file, values),
            "TIMEREF": ("SOLARSYSTEM", ""),
            "TIMESYS": ("TDB", ""),
            "BJDREFI": (int(mission.time_zero), ""),
            "BJDREFF": (0.0, ""),
            "TIMEUNIT": ("d", ""),
            "TIMEDEL": (grid.cadence_days, "[d]"),
        }
        if np.isfinite(time).any():
            keywords["TSTART"] = (float(np.nanmin(time)) - grid.cadence_days / 2, "")
            keywords["TSTOP"] = (float(np.nanmax(time)) + grid.cadence_days / 2, "")
        for keyword, name, unknown in [
            ("CROWDSAP", "crowding", Note.NO_CROWDING),
            ("FLFRCSAP", "flux_fraction", Note.NO_FLUX_FRACTION),
        ]:
            if not int(values["notes"]) & unknown:
                keywords[keyword] = (float(values[name]), "as applied")
        return b"".join(table_hdu(columns, units, as_cards(keywords)))


def _identity(file: FileRecord, values: dict[str, Array]) -> Keywords:
    mission, telescope = MISSIONS[file.mission], "TESS" if file.mission == "tess" else "Kepler"
    return {
        "TELESCOP": (telescope, ""),
        "INSTRUME": (f"{telescope} Photometer", ""),
        "OBJECT": (f"{mission.catalogue} {file.target}", ""),
        mission.target_keyword: (file.target, ""),
        "RADESYS": ("ICRS", ""),
        "RA_OBJ": (float(values["ra"]), "[deg]"),
        "DEC_OBJ": (float(values["dec"]), "[deg]"),
    }
