"""What goes into joining a star's quarters, and what comes out."""

from dataclasses import dataclass

from pdc_dask.datamodels.arrays import Array, Record, Rows
from pdc_dask.datamodels.results import Corrected, Solution
from pdc_dask.datamodels.stars import Grid
from pdc_dask.datamodels.units import UnitKey


@dataclass(frozen=True, eq=False)
class UnitResults(Record):
    """A finished unit, with the time series of some of its stars."""

    key: UnitKey
    grid: Grid
    solution: Solution  # of the whole unit
    rows: Array  # int [star]: where the stars of `corrected` are in `solution.summary`
    corrected: Corrected


@dataclass(frozen=True, eq=False)
class Drifts(Rows):
    """How stars' raw flux drifts through one unit, and what might explain it."""

    target: Array
    drift: Array  # [star, term]: a Legendre cubic in log flux, whose level is the star's whole flux
    response: Array  # [star, feature]: its strength in the basis's fast features; may be none


@dataclass(frozen=True, eq=False)
class JoinedStar(Record):
    """One star's whole light curve: every cadence of the units used, in order of time."""

    target: int
    notes: int  # Note bits: those of its units, with the join's own verdict on slow changes
    units: tuple[str, ...]  # the names of the units used, in order of time
    unit_index: Array  # int16 [cadence], into `units`
    cadence: Array  # int64 [cadence]
    time: Array  # float64 [cadence], barycentric; NaN in some gaps
    flux: Array  # float32 [cadence], relative, with median 1; NaN in gaps
    flux_err: Array  # float32 [cadence], independent from cadence to cadence
    slow_err: Array  # float32 [cadence], of the slow part of `flux`; correlated in time
    segment: Array  # int16 [cadence]: levels are comparable only within one segment
    quality: Array  # int32 [cadence], as the units store it
    flags: Array  # uint8 [cadence], likewise
