"""Export light curves in the archive's layout, as patched copies of their input files."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import OutputError
from pdc_dask.datamodels.flags import Flag
from pdc_dask.datamodels.missions import Mission
from pdc_dask.datamodels.stars import Grid
from pdc_dask.datamodels.units import FileRecord
from pdc_dask.formats.atomic import make_folder, write_whole
from pdc_dask.formats.exports.keywords import (
    STALE,
    STAR_KEYWORDS,
    input_keywords,
    origin_keywords,
    run_keywords,
    settings_cards,
    star_keywords,
)
from pdc_dask.formats.exports.stand_in import BlockInputs
from pdc_dask.formats.fits.cards import Buffer, as_cards, card, sealed_hdu, table_hdu
from pdc_dask.formats.fits.layout import CARD, Hdu, iter_hdus, padded, table_rows
from pdc_dask.formats.inputs.curve_file import CurveFile, parse_curve
from pdc_dask.formats.inputs.products import ARCHIVE
from pdc_dask.formats.inputs.sources import export_names
from pdc_dask.formats.reading import StrPath, blaming
from pdc_dask.formats.store.schema import VARIABLES
from pdc_dask.formats.store.unit import Store

EXTENSION = "PDC"
# The columns of our own extension, and the variables that they repeat.
EXTRA_COLUMNS = {
    "PDC_FLAGS": "flags",
    "PDC_TREND": "trend",
    "PDC_TREND_ERR": "trend_err",
    "PDC_STEPS": "step_correction",
    "PDC_FLUX_NOHARM": "flux_without_harmonics",
    "PDC_CROWDING": "crowding_series",
    "PDC_FLUX_FRACTION": "flux_fraction_series",
}
_UNITS = {key: VARIABLES[name].unit for key, name in EXTRA_COLUMNS.items() if VARIABLES[name].unit}
_CHECKSUMS = re.compile(rb"CHECKSUM|DATASUM ")
_OLD_IN_TABLE = re.compile(_CHECKSUMS.pattern + b"|" + STALE.pattern)
_OLD_IN_PRIMARY = re.compile(_OLD_IN_TABLE.pattern + rb"|ORIGIN  |CREATOR |DATE    |NEXTEND ")


ExportList = tuple[Sequence[FileRecord], Sequence[str]]


def list_exports(store_path: StrPath) -> ExportList:
    """A unit's input files, and the names of their exports."""
    files = Store(store_path).listed_files()
    return files, export_names(files)


def export_block(
    store_path: StrPath, index: int, folder: StrPath, listed: ExportList | None = None
) -> list[str]:
    """Write the light curves of one block into `folder`. Each file is whole or absent.

    `listed` is the result of `list_exports`, which takes as long as the unit is large.

    Returns
    -------
    list of str
        The inputs that have changed or are gone. Their stars came from the store alone.

    Raises
    ------
    InputError
        If the store is damaged.
    OutputError
        If a file cannot be written, or would replace its own input.
    """
    store, folder = Store(store_path), Path(folder)
    record = store.record
    if not 0 <= index < record.blocks:
        raise IndexError(f"{store_path} has no block {index}")
    rows = slice(index * record.block_size, (index + 1) * record.block_size)
    wanted = ["flux", "flux_err", *(n for n in EXTRA_COLUMNS.values() if n in store.arrays)]
    series = {name: store.read(name, rows) for name in wanted}
    gaps = series["flags"] & int(Flag.GAP) > 0
    series["flux"][gaps] = series["flux_err"][gaps] = np.nan
    numbers = ["notes", *(name for name, _ in STAR_KEYWORDS.values())]
    summary = {name: store.read(name, rows).tolist() for name in numbers}
    origin = origin_keywords(record.package_version, "LightCurve")
    run_cards = as_cards(origin | run_keywords(record))
    extra_cards = card("EXTNAME", EXTENSION, "added by pdc-dask") + settings_cards(record)
    make_folder(folder, parents=True)
    files, names = listed or list_exports(store_path)
    inputs = BlockInputs(store, rows, files[rows])
    for star, (file, name) in enumerate(zip(inputs.files, names[rows], strict=True)):
        destination = folder / name
        _protect_input(destination, file.source.path)
        data = inputs.read(star)
        with blaming(file.source):
            curve = parse_curve(data)
            values = _on_rows(curve, store.grid, {n: block[star] for n, block in series.items()})
            copy, hdus = _with_columns(curve, _archive_columns(curve, values), file)
        keywords = star_keywords({n: column[star] for n, column in summary.items()}, record.method)
        keywords |= input_keywords(file.product, file.flux_column)
        extra = {key: values[name] for key, name in EXTRA_COLUMNS.items() if name in values}
        write_whole(
            destination,
            *_with_headers(copy, hdus, run_cards, as_cards(keywords)),
            *table_hdu({"CADENCENO": _cadence(curve), **extra}, _UNITS, extra_cards),
        )
    return inputs.gone


def with_our_bits(quality: Array, flags: Array, mission: Mission) -> Array:
    """The mission's flags with our steps and outliers in place of those of NASA's PDC.

    The arrays are one star's, in order of cadence.
    """
    quality = quality.astype(np.int32) & ~mission.pdc_bits
    # The archive marks the last valid cadence before a drop; Flag.STEP is on the first after it.
    for after in np.flatnonzero(flags & int(Flag.STEP) > 0):
        quality[np.flatnonzero(flags[:after] & int(Flag.GAP) == 0)[-1:]] |= mission.step_bit
    quality[np.flatnonzero(flags & int(Flag.OUTLIER) > 0)] |= mission.outlier_bit
    return quality


def _protect_input(destination: Path, source: str) -> None:
    with suppress(OSError):  # one of them does not exist
        if destination.samefile(source):
            raise OutputError(
                f"the export would replace its input {source}. Choose another folder."
            )


def _cadence(curve: CurveFile) -> Array:
    return curve.columns["CADENCENO"].astype(np.int32)


def _on_rows(curve: CurveFile, grid: Grid, series: Mapping[str, Array]) -> Mapping[str, Array]:
    """A star's series from the unit's grid, on the rows of its file, and `our_bits`."""
    flags = series["flags"]
    series = {**series, "our_bits": with_our_bits(np.zeros_like(flags), flags, curve.mission)}
    places = _cadence(curve) - grid.first
    if len(places) == grid.length and (places == np.arange(grid.length)).all():
        return series
    # A row that only pads a gap may bear any number, another row's too.
    is_real = np.isfinite(curve.columns["TIME"]) | np.isfinite(curve.columns["SAP_FLUX"])
    is_real |= isinstance(curve.usable_rows, slice)
    is_real &= (places >= 0) & (places < grid.length)
    on_rows = {}
    for name, values in series.items():
        on_rows[name] = values.take(places, mode="clip")
        on_rows[name][~is_real] = {"flags": Flag.GAP, "our_bits": 0}.get(name, np.nan)
    return on_rows


def _archive_columns(curve: CurveFile, values: Mapping[str, Array]) -> dict[str, Array]:
    """The three columns that a correction changes."""
    mission = curve.mission
    quality = curve.columns[mission.quality_column].astype(np.int32) & ~mission.pdc_bits
    return {
        "PDCSAP_FLUX": values["flux"],
        "PDCSAP_FLUX_ERR": values["flux_err"],
        mission.quality_column: quality | values["our_bits"],
    }


def _with_columns(
    curve: CurveFile, columns: Mapping[str, Array], file: FileRecord
) -> tuple[Buffer, Sequence[Hdu]]:
    """A copy of the file that holds these columns, with its light curve in HDU 1; and its HDUs."""
    copy, hdus = bytearray(curve.data), curve.hdus
    rows = table_rows(copy, curve.table)
    is_first = hdus[1].start == curve.table.start
    if rows is None or not is_first or not _is_standard(curve, rows.dtype, columns):
        from pdc_dask.formats.exports.rebuild import rebuild  # imports astropy

        rebuilt = rebuild(curve, columns, file)
        return rebuilt, list(iter_hdus(rebuilt))
    for name, values in columns.items():
        rows[name] = values
    return copy, hdus


def _is_standard(curve: CurveFile, row: np.dtype, columns: Mapping[str, Array]) -> bool:
    """Whether patching these columns is enough to make a file that every reader gets right."""
    names, header = row.names or (), curve.table.header
    return (
        curve.product is ARCHIVE
        and all(n in names and row[n] == v.dtype.newbyteorder(">") for n, v in columns.items())
        and "FLUX" not in names  # lightkurve would take it for the corrected flux
        and not curve.clock.changes_time
        and header.get("EXTNAME") == "LIGHTCURVE"
        and (header.get("BJDREFI"), header.get("BJDREFF")) == (curve.mission.time_zero, 0)
    )


def _with_headers(
    data: Buffer, hdus: Sequence[Hdu], run_cards: bytes, star_cards: bytes
) -> list[Buffer]:
    """Every HDU, with the old correction's keywords exchanged for ours and new checksums."""
    run_cards += card("NEXTEND", len(hdus), "number of standard extensions")
    edits = [(_OLD_IN_PRIMARY, run_cards), (_OLD_IN_TABLE, star_cards)]
    edits += [(_CHECKSUMS, b"")] * (len(hdus) - 2)
    parts = []
    for hdu, (old, new) in zip(hdus, edits, strict=True):
        body: Buffer = memoryview(data)[hdu.data_start : hdu.end]
        if len(body) < padded(hdu.data_size):
            body = bytes(body).ljust(padded(hdu.data_size), b"\0")
        cards = np.frombuffer(hdu.header.cards, np.uint8).reshape(-1, CARD)
        parts += sealed_hdu(cards[_kept(cards[:, :8].tobytes(), old)].tobytes() + new, body)
    return parts


@lru_cache(maxsize=32)  # the files of a unit have the same keywords
def _kept(keywords: bytes, unwanted: re.Pattern[bytes]) -> Array:
    """Which cards stay: not those whose keywords match, nor the cards that continue them."""
    kept: list[bool] = []
    for at in range(0, len(keywords), 8):
        continues = at > 0 and keywords.startswith(b"CONTINUE", at)
        kept.append(kept[-1] if continues else not unwanted.match(keywords, at, at + 8))
    return np.array(kept)
