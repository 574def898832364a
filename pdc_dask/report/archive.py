"""NASA's corrected flux, read again from a run's input files for comparison."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.stars import Grid
from pdc_dask.datamodels.units import FileRecord
from pdc_dask.formats.inputs.lightcurves import read_archive_flux


@dataclass(frozen=True, eq=False)
class Archive:
    """PDCSAP_FLUX of some stars, as far as their files can still be read."""

    flux: Array  # [star, cadence], NaN where there is none
    unreadable: list[str]  # paths
    problem: str  # what was wrong with the first of them


def read_archive(files: Sequence[FileRecord], grid: Grid) -> Archive:
    """Files that have moved or changed since the run are named, not raised."""
    flux = np.full((len(files), grid.length), np.nan, np.float32)
    unreadable, problem = [], ""
    for row, file in enumerate(files):
        try:
            flux[row] = read_archive_flux([file], grid)[0]
        except InputError as error:
            unreadable.append(file.source.path)
            problem = problem or str(error)
    return Archive(flux, unreadable, problem)
