"""What `correct` returns for light curves of several units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from pdc_dask.api.correction import Correction
from pdc_dask.api.results import Place, Results
from pdc_dask.formats.results.to_lightkurve import import_lightkurve


class Corrections(Results):
    """Light curves of several quarters, channels or cadences, each corrected with its own unit.

    Like a `Correction` it is a sequence of `Star`, in the order given, and has `star`, `plot`,
    `summary` and `to_lightkurve`. The arrays are in its units.

    Attributes
    ----------
    units : dict of str to Correction
        Each ensemble, by a name such as "kepler-q09-ch32".
    """

    def __init__(self, places: Sequence[Place]) -> None:
        super().__init__(places)
        self.units = {unit.name: Correction(unit) for unit in self._finished}

    def __repr__(self) -> str:
        return f"<Corrections: {len(self)} light curves in {len(self.units)} units>"

    def summary(self) -> Table:
        """A row for each light curve, in the order given.

        Returns
        -------
        astropy.table.Table
            The name of its `unit`, then the columns of `Correction.summary`.
        """
        table = vstack([correction.summary() for correction in self.units.values()])
        table = table[self._rows()]
        table.add_column([unit.name for unit, _ in self._order], 0, "unit")
        return table

    def to_lightkurve(self) -> Any:
        """Corrected copies of the light curves, in the order given.

        Returns
        -------
        lightkurve.LightCurveCollection
            As from `Correction.to_lightkurve`.
        """
        curves = [curve for unit in self.units.values() for curve in unit.to_lightkurve()]
        return import_lightkurve().LightCurveCollection([curves[row] for row in self._rows()])

    def _rows(self) -> list[int]:
        """Where each light curve is when the units follow each other."""
        starts = np.cumsum([0, *map(len, self.units.values())]).tolist()
        first = dict(zip(self._finished, starts, strict=False))
        return [first[unit] + row for unit, row in self._order]
