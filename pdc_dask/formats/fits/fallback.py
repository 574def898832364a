"""Read through astropy the FITS tables that the direct reader does not understand."""

import io
import re
import warnings
from collections.abc import Collection

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError

# FITS allows 999 columns or axes. astropy allocates for as many as a header claims.
_ABSURD_COUNT = re.compile(rb"(TFIELDS|NAXIS) *= *\+?0*[1-9][0-9]{3}")


def astropy_columns(data: bytes, extension: int, names: Collection[str]) -> dict[str, Array]:
    """Those of the named columns that a table has, scaled as its header asks.

    Names are in upper case. Columns of variable length are left out.

    Raises
    ------
    InputError
        If astropy cannot read it either.
    """
    from astropy.io import fits

    refuse_absurd_counts(data)
    try:
        with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(data)) as hdus:
            table = hdus[extension].data
            return {
                column.name.upper(): np.array(table[column.name])
                for column in reversed(table.columns)
                if column.name.upper() in names and not re.match(r"[0-9]*[PQ]", str(column.format))
            }
    except Exception as error:  # astropy has no one type of error for a damaged file
        raise InputError(f"its table is damaged ({error}); download it again") from error


def refuse_absurd_counts(data: bytes) -> None:
    """Raise an InputError for a FITS file on which astropy would exhaust the memory."""
    for found in _ABSURD_COUNT.finditer(data):
        if found.start() % 80 == 0:
            raise InputError(
                f"a header is damaged ({found[1].decode()} is beyond the limit of 999);"
                " download or save the file again"
            )
