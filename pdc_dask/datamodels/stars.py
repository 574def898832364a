"""What goes into a correction."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pdc_dask.datamodels.arrays import Array, Record, Rows
from pdc_dask.datamodels.table_rows import TableRow


@dataclass(frozen=True)
class Grid:
    """The unbroken run of cadence numbers that every star of a unit is laid on."""

    first: int
    length: int
    cadence_days: float

    @property
    def cadence(self) -> Array:
        return np.arange(self.first, self.first + self.length)


@dataclass(frozen=True, eq=False)
class Stars(Rows):
    """A block of raw light curves on one grid. Whatever is missing is NaN."""

    target: Array  # int64 [star], unique in a unit
    ra: Array  # float64 [star], degrees
    dec: Array  # float64 [star], degrees
    magnitude: Array  # float64 [star]
    crowding: Array  # float64 [star]
    flux_fraction: Array  # float64 [star]
    time: Array  # float64 [star, cadence], barycentric, days since the mission's zero
    time_correction: Array  # float32 [star, cadence], days; time less this is spacecraft time
    flux: Array  # float32 [star, cadence], e-/s
    flux_err: Array  # float32 [star, cadence], e-/s
    quality: Array  # int32 [star, cadence], the mission's bits less those of NASA's PDC
    motion: Array  # float32 [star, 2, cadence], pixels: column, then row
    motion_is_centroid: Array  # bool [star]: the star's own centroids stand in for POS_CORR
    background: Array | None = None  # float32 [star, cadence], the sky, on any scale
    notes: Array | None = None  # int32 [star]: the Note bits of fallbacks taken in reading
    centroid: Array | None = None  # float32 [star, 2, cadence], pixels about their median; K2 only


@dataclass(frozen=True)
class Ephemeris:
    """One series of transits or eclipses."""

    period: float  # days
    epoch: float  # days: a full BJD if above 2,400,000, otherwise on the light curve's own scale
    duration: float  # hours
    catalogue: str | None = field(default=None, compare=False)  # of its star, if the table says


@dataclass(frozen=True, eq=False)
class Series(Record):
    """Named quantities against increasing time. Missing values are NaN."""

    time: Array  # float64 [sample]: a full JD if above 2,400,000, otherwise the mission's days
    values: Array  # float64 [quantity, sample]
    names: tuple[str, ...]
    catalogue: str | None = None  # of the star that it is about, if the table says


@dataclass(frozen=True, eq=False)
class Tables:
    """The user's ephemerides, masks, and aperture and engineering series."""

    transits: Mapping[int, tuple[Ephemeris, ...]] = field(default_factory=dict)
    # Engineering series for PDC-LS, against spacecraft time.
    ancillary: Series | None = None
    # By target, against barycentric time; named "crowding", "flux_fraction" or both.
    apertures: Mapping[int, Series] = field(default_factory=dict)
    # By target: where the tables name it.
    rows: Mapping[int, tuple[TableRow, ...]] = field(default_factory=dict)
    # By target: bool [cadence], on the unit's grid; masked like a known transit.
    masks: Mapping[int, Array] = field(default_factory=dict)
