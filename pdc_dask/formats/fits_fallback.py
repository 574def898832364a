"""Read through astropy the FITS tables that the direct reader does not understand."""

import io
import warnings

import numpy as np

from pdc_dask.model.arrays import Array
from pdc_dask.model.errors import InputError


def astropy_columns(data: bytes, extension: int) -> dict[str, Array]:
    """The columns of one table, scaled as its header asks, with names in upper case.

    Raises
    ------
    InputError
        If astropy cannot read it either.
    """
    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(data)) as hdus:
            table = hdus[extension].data
            return {name.upper(): np.array(table[name]) for name in reversed(table.names)}
    except Exception as error:  # astropy has no one type of error for a damaged file
        raise InputError(f"its table is damaged ({error}); download it again") from error
