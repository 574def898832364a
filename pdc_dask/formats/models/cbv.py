"""Read a CBV file, NASA's or ours, as a model."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import MISSIONS, MJD_ZERO
from pdc_dask.datamodels.results import Cbvs, Model, Pool
from pdc_dask.datamodels.stars import Grid
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.exports.cbv import extension_name
from pdc_dask.formats.fits.fallback import refuse_absurd_counts
from pdc_dask.formats.fits.layout import iter_hdus
from pdc_dask.formats.inputs.identity import require_fits, whole_period
from pdc_dask.formats.limits import MAX_CADENCE_SPAN, MAX_FILE_BYTES
from pdc_dask.formats.reading import StrPath, blaming, read_limited

_DEFAULT_ORDER = 8  # where a file does not say how many of its vectors are significant
NO_CHANNEL = "These light curves state no channel: give their CHANNEL, or CAMERA and CCD."
_REMEDY = "Give the CBV file that belongs to these stars."
_CONSTANT = 1e-5
_SHORT_IN_LONG = 30
_SHORT_CADENCE_OFFSET = 11540  # between Kepler's two counts of cadences, in short ones


@dataclass(frozen=True)
class CbvLabel:
    """What a CBV file's headers say."""

    mission: str
    period: int
    data_release: int


def read_label(path: StrPath) -> CbvLabel:
    """The mission and period of a CBV file; InputError if it is no such file."""
    with _opened(path) as hdus:
        return _label(path, hdus)


def read_cbv_model(path: StrPath, key: UnitKey) -> Model:
    """The significant vectors that a CBV file holds for a unit, with no prior.

    Raises
    ------
    InputError
        If the file is for another mission, period or channel, or is damaged.
    """
    with _opened(path) as hdus:
        require_label(path, _label(path, hdus), key)
        name = extension_name(key.mission, key.channel)
        if name not in hdus or hdus[name].data is None or not len(hdus[name].data):
            raise InputError(f"{path} has no vectors for {key.name} (no table {name}). {_REMEDY}")
        header, table = hdus[name].header, hdus[name].data
        columns = {column.upper(): np.array(table[column], float) for column in table.names}
    if "CADENCENO" not in columns or not {"TIME", "TIME_MJD"} & columns.keys():
        raise InputError(f"{path} lacks the time or CADENCENO column in {name}. {_REMEDY}")
    time = columns.get("TIME_MJD", columns.get("TIME", np.empty(0)))
    if key.mission != "tess":
        time = time - (MISSIONS[key.mission].time_zero - MJD_ZERO)
    return model_of_vectors(str(path), columns | {"TIME": time}, header, key)


def require_label(source: object, label: CbvLabel, key: UnitKey) -> None:
    """Refuse vectors of another period, and a unit that is not of one channel."""
    if (label.mission, label.period) != (key.mission, key.period):
        theirs = MISSIONS[label.mission]
        period = f"{theirs.name} {theirs.period_keyword.lower()} {label.period}"
        raise InputError(f"{source} is for {period}, not for {key.name}. {_REMEDY}")
    if not key.module:
        raise InputError(f"{source} has vectors for single channels. {NO_CHANNEL}")
    if not key.channel:
        raise InputError(f"{source} has vectors for single channels, so do not pool {key.name}")


def model_of_vectors(
    source: str, columns: Mapping[str, Array], keywords: Mapping[str, Any], key: UnitKey
) -> Model:
    """A model from the columns of a table of vectors, whose TIME is in the mission's days."""
    starts = [keywords[name] for name in keywords if str(name).startswith("PDCPART")]
    rows = _rows_of_part(columns["CADENCENO"], starts, key)
    columns = {column: values[rows] for column, values in columns.items()}
    vectors = _significant(columns, keywords.get("MAPORDER", _DEFAULT_ORDER))
    usable = columns.get("GAPFLAG", columns.get("GAP", 0)) == 0
    usable = usable & np.isfinite(vectors).all(axis=0) & (columns["TIME"] > 0)
    if usable.any():  # a fit to a constant vector would magnify its rounding errors
        known = vectors[:, usable]
        vectors = vectors[np.ptp(known, axis=1) > _CONSTANT * np.abs(known).max(axis=1)]
    if not len(vectors) or np.count_nonzero(usable) < 2:
        raise InputError(
            f"{source} has no usable vectors for {key.name}: they are all gaps or constant. "
            "Use another model."
        )
    return _on_grid(source, columns["CADENCENO"], columns["TIME"], vectors, usable)


def part_holding(starts: Sequence[int], ends: Sequence[int], key: UnitKey) -> int:
    """Which half of a campaign, given by first and last long cadence, a unit begins in."""
    if len(starts) > 1 and not key.part:
        raise InputError(f"the model has two halves, and {key.name} does not say which it is")
    first = key.part
    if key.is_short_cadence:
        first = (first + _SHORT_CADENCE_OFFSET) // _SHORT_IN_LONG
    return int(np.argmin(np.maximum(np.subtract(starts, first), np.subtract(first, ends))))


@contextmanager
def _opened(path: StrPath) -> Iterator[Any]:
    from astropy.io import fits  # slow to import, and only CBV files need it
    from astropy.utils.exceptions import AstropyWarning

    with blaming(path):
        data = read_limited(path, MAX_FILE_BYTES)
        require_fits(data)
        refuse_absurd_counts(data)
        list(iter_hdus(data))  # astropy only warns of a truncated file
    try:
        with (
            warnings.catch_warnings(action="ignore", category=AstropyWarning),
            fits.open(io.BytesIO(data)) as hdus,
        ):
            yield hdus
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, AttributeError, fits.VerifyError) as error:
        raise InputError(
            f"{path} cannot be read as a CBV file ({error}). Download it again, or name another."
        ) from error


def _label(path: StrPath, hdus: Any) -> CbvLabel:
    try:
        header = hdus[0].header + hdus[1].header
        is_cbv = re.match(r"MODOUT_|CBV\.", hdus[1].name, re.IGNORECASE)
    except IndexError:
        is_cbv = None
    for key in ("tess", "k2", "kepler") if is_cbv else ():
        period = header.get(MISSIONS[key].period_keyword)
        if period is not None:
            period = whole_period(MISSIONS[key], int(period))
            return CbvLabel(key, period, int(header.get("DATA_REL") or 0))
    raise InputError(f"{path} is not a CBV file. Give a run folder, a unit's store or a CBV file.")


def _rows_of_part(cadence: Array, starts: list[int], key: UnitKey) -> Array | slice:
    if not starts:
        return slice(None)
    ends = [int(cadence[cadence < start].max()) for start in starts[1:]] + [int(cadence.max())]
    part = part_holding(starts, ends, key)
    return np.flatnonzero((cadence >= starts[part]) & (cadence <= ends[part]))


def _significant(columns: dict[str, Array], order: int) -> Array:
    """The leading vectors, less those that only fill a column."""
    names = [name for name in columns if re.fullmatch(r"VECTOR_\d+", name)]
    vectors = [columns[name] for name in names if int(name[7:]) <= order]
    vectors = [vector for vector in vectors if np.nan_to_num(vector).any()]
    return np.array(vectors).reshape(len(vectors), len(columns["CADENCENO"]))


def _on_grid(source: str, cadence: Array, time: Array, vectors: Array, usable: Array) -> Model:
    """Lay the rows on an unbroken grid, bridging the gaps."""
    if (np.diff(cadence) <= 0).any() or cadence[-1] - cadence[0] > MAX_CADENCE_SPAN:
        raise InputError(f"{source} is damaged: its cadence numbers jump. Download it again.")
    known, time = cadence[usable], time[usable]
    step = float((time[-1] - time[0]) / (known[-1] - known[0]))
    grid = Grid(int(cadence[0]), int(cadence[-1] - cadence[0]) + 1, step)
    # Interpolating the departure from even spacing also extends the times to the ends.
    time = np.interp(grid.cadence, known, time - step * known) + step * grid.cadence
    basis = np.array([np.interp(grid.cadence, known, vector[usable]) for vector in vectors])
    pool = Pool.empty(len(basis))
    cbvs = Cbvs("cbv", basis.astype(np.float32), np.isin(grid.cadence, known), pool)
    return Model(grid, time, cbvs, source)
