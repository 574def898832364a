"""What version 0.1.0 misread, put right from the input files as its stores are read."""

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import FileRecord
from pdc_dask.formats.inputs.lightcurves import read_stars
from pdc_dask.formats.store.record import StoreRecord
from pdc_dask.formats.store.unit import Store

_VERSION = "0.1.0"
_RELEASES_ON_UTC = range(1, 21)  # Kepler's; 21 is the first known to have FILEVER 5.0
_SCATTERED_LIGHT = 4096
_REMEDY = "Correct its file again with --overwrite."


def doubt_of(record: StoreRecord, file: FileRecord) -> str:
    """What may be wrong in a stored star and only its input file can settle; empty if nothing."""
    made = f"{record.unit.name} was made by pdc-dask {_VERSION}"
    if record.package_version != _VERSION:
        return ""
    if file.mission == "tess":
        return f"{made}, which erased the flag for scattered light (4096). {_REMEDY}"
    if file.mission == "kepler" and file.data_release in _RELEASES_ON_UTC:
        return f"{made}, so the times of KIC {file.target} may be UTC, 66 s early. {_REMEDY}"
    return ""


def mend(series: dict[str, Array], store: Store, file: FileRecord) -> str:
    """Replace one star's `time` and `quality` if its store misread them; say what stays wrong."""
    if store.record.package_version != _VERSION:
        return ""
    try:
        star = read_stars([file], store.grid)
    except InputError:
        return doubt_of(store.record, file)
    series.update(time=star.time[0], quality=star.quality[0])
    fitted = np.isfinite(series["flux"]) & (series["quality"] & _SCATTERED_LIGHT != 0)
    if file.mission != "tess" or not fitted.any():
        return ""
    return (
        f"pdc-dask {_VERSION} fitted {np.count_nonzero(fitted)} cadences of TIC {file.target} "
        f"in {store.record.unit.name} that are flagged for scattered light (4096). {_REMEDY}"
    )
