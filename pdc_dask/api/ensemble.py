"""Light curves in memory, checked and laid on a grid, with the way back to the caller's samples."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.units import FunctionUnitBase, mag

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import MISSIONS, Mission
from pdc_dask.datamodels.stars import Grid, Series, Stars
from pdc_dask.datamodels.targets import number_in
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.focal_plane import module_of
from pdc_dask.formats.inputs.clock import Clock

if TYPE_CHECKING:
    from pdc_dask.api.lightkurve_columns import Columns


@dataclass(frozen=True, eq=False)
class Ensemble:
    """What `correct` was given. Fluxes are still float64, and on the caller's scale."""

    stars: Stars
    grid: Grid
    mission: Mission
    places: Sequence[Array]  # for each star, where on the grid each of its samples lies
    flux_unit: Any  # an astropy unit, or None if it is unknown
    period: int | None = None
    channels: frozenset[int] = frozenset()
    has_cadence_numbers: bool = False  # the mission's own, so that a model can be joined on them
    time_shift: float = 0.0  # the caller's times less ours
    columns: Sequence["Columns"] = ()  # the lightkurve objects, if those were given
    clocks: Sequence[Clock] = ()  # for each of them, what was done to its times
    apertures: Mapping[int, Series] = field(default_factory=dict)
    masks: Mapping[int, Array] = field(default_factory=dict)  # by target: left out of the fit
    are_named: bool = True  # otherwise the targets only count the stars

    @property
    def key(self) -> UnitKey:
        """The ensemble as a unit, with period -1 and module 0 where they are unknown."""
        mission, channels = self.mission.name.lower(), sorted(self.channels) or [0]
        key = UnitKey(
            mission,
            -1 if self.period is None else int(self.period),
            module_of(mission, channels[0]),
            int(channels[0]) if len(channels) == 1 else 0,
            round(self.grid.cadence_days * 86400),
        )
        in_parts = key.is_short_cadence or self.period in self.mission.split_periods
        return replace(key, part=self.grid.first) if in_parts else key

    def origin(self, star: int) -> tuple[str, str]:
        """Whose photometry a star is, and its column that is taken as raw flux."""
        if not self.columns:
            return "own", "FLUX"
        return self.columns[star].product.name, self.columns[star].raw.upper()


def mission_named(name: object) -> Mission:
    """A mission by its name in any letter case."""
    if str(name).lower() not in MISSIONS:
        raise InputError(
            f"unknown mission {name!r}; give Kepler, K2 or TESS, or none for any other instrument"
        )
    return MISSIONS[str(name).lower()]


def numbers(values: Any, name: str) -> Array:
    """A float64 copy without any unit, NaN wherever a value is masked or not finite."""
    try:
        if isinstance(values, list | tuple) and any(np.ndim(row) for row in values[:1]):
            return np.stack([numbers(row, name) for row in values])
        plain = np.array(getattr(values, "unmasked", values), np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, in rows of one length ({error})") from error
    if isinstance(mask := getattr(values, "mask", None), np.ndarray):
        plain[mask] = np.nan
    plain[np.isinf(plain)] = np.nan
    return plain


def require_linear(unit: Any) -> None:
    """Refuse a flux in magnitudes, whose trends and crowding would be corrected wrongly."""
    if isinstance(unit, FunctionUnitBase) or (unit is not None and unit.is_equivalent(mag)):
        raise InputError(f"flux is in {unit}, but must be linear; give 10 ** (-0.4 * magnitude)")


def whole_numbers(values: Array, name: str) -> Array:
    """Flags or cadence numbers as int64."""
    if not ((values == np.floor(values)) & (np.abs(values) < 2**32)).all():
        raise InputError(f"{name} must be whole numbers of at most 32 bits, with none missing")
    return values.astype(np.int64)


def target_numbers(ids: Any, count: int, mission: Mission) -> Array:
    """Distinct numbers from ids such as 757450 or "KIC 757450"; from 0 up if there are none."""
    ids = np.atleast_1d(np.asarray(range(count) if ids is None else ids, object))
    if ids.shape != (count,):
        raise InputError(f"there are {ids.size} ids for {count} stars")
    targets = [number_in(mission, target) for target in ids]
    repeated = [target for target, count in Counter(targets).items() if count > 1]
    if repeated:
        raise InputError(f"target {repeated[0]} appears more than once; give each star once")
    return np.array(targets, np.int64)


def mission_days(time: Any, mission: Mission) -> Array:
    """An astropy Time as the mission's days, whatever its format and scale."""
    tdb = time.tdb
    days = (numbers(tdb.jd1, "time") - mission.time_zero) + numbers(tdb.jd2, "time")
    return np.where(time.mask, np.nan, days)
