"""The series of one star that a figure can show, on one scale."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.missions import FULL_DATE, Mission

# The series whose median is each one's level.
_LEVEL_OF = {"trend": "raw", "trend_err": "raw", "slow_err": "corrected"}


@dataclass(frozen=True, eq=False)
class Curves:
    """A star's measured cadences: gaps are left out."""

    name: str  # such as "KIC 757450"
    mission: Mission
    time: Array
    unit: Array  # the name of the unit that each cadence comes from
    outlier: Array
    series: Mapping[str, Array]  # by name: raw, trend, trend_err, corrected, slow_err, archive
    flux_unit: str | None  # None for relative flux

    @property
    def time_zero(self) -> float:
        """The BJD at which `time` is 0. Arrays that came with whole Julian dates keep them."""
        return 0.0 if np.any(self.time[:1] > FULL_DATE) else self.mission.time_zero

    @property
    def time_label(self) -> str:
        zero = self.time_zero
        return f"Time (BJD \N{MINUS SIGN} {zero:.0f})" if zero else "Time (days)"

    @property
    def flux_label(self) -> str:
        if self.flux_unit is None:
            return "Relative flux"
        unit = self.flux_unit.replace("electron / s", "electrons / s")
        return f"Flux ({unit})" if unit else "Flux"

    def take(self, chosen: Array) -> "Curves":
        """Some of the cadences."""
        return replace(
            self,
            time=self.time[chosen],
            unit=self.unit[chosen],
            outlier=self.outlier[chosen],
            series={name: values[chosen] for name, values in self.series.items()},
        )

    def units(self) -> list[slice]:
        """The cadences of each unit."""
        edges = [0, *(np.flatnonzero(self.unit[1:] != self.unit[:-1]) + 1), len(self.unit)]
        return [slice(*pair) for pair in pairwise(edges)] if len(self.unit) else []

    def relative(self) -> "Curves":
        """Each unit over its median; unchanged if a median of ours is not positive."""
        if self.flux_unit is None:
            return self
        scaled = {name: values.astype(float) for name, values in self.series.items()}
        for cadences in self.units():
            levels = {name: median(values[cadences]) for name, values in self.series.items()}
            if levels.get("raw", 1) <= 0 or levels.get("corrected", 1) <= 0:
                return self
            for name, values in scaled.items():
                level = levels[_LEVEL_OF.get(name, name)]
                values[cadences] /= level if level > 0 else np.nan
        return replace(self, series=scaled, flux_unit=None)


def median(values: Array) -> float:
    """Of the known values; NaN if there is none."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan
