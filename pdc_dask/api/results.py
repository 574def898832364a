"""The stars of any result of `correct`, one at a time: as they are, stitched or joined."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from pdc_dask.api.in_memory import Finished
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.joined import Drifts
from pdc_dask.datamodels.missions import GENERIC
from pdc_dask.datamodels.targets import fits_mission, parse_target
from pdc_dask.formats.results.star import SERIES_OF_STAR, Part, Star, assemble_star, place_of
from pdc_dask.formats.store.variables import SUMMARY

if TYPE_CHECKING:
    from pdc_dask.formats.joined.curve import JoinedCurve

Place = tuple[Finished, int]  # a light curve's unit, and its row there


class Results:
    """What `Correction` and `Corrections` share. They are sequences of the light curves given."""

    def __init__(self, places: Sequence[Place]) -> None:
        self._order = list(places)
        self._finished = list(dict.fromkeys(unit for unit, _ in places))
        self._drifts: dict[Finished, Drifts] = {}

    def __len__(self) -> int:
        return len(self._order)

    def __iter__(self) -> Iterator[Star]:
        return (_star([place], False) for place in self._order)

    def __contains__(self, target: object) -> bool:
        try:
            return bool(self._holding(target))
        except InputError:
            return False

    @overload
    def __getitem__(self, key: int | str) -> Star: ...
    @overload
    def __getitem__(self, key: slice) -> list[Star]: ...
    def __getitem__(self, key: int | str | slice) -> Star | list[Star]:
        """The light curve at a position; or, by a name or any larger number, that `star`."""
        if isinstance(key, slice):
            return [_star([place], False) for place in self._order[key]]
        if isinstance(key, Integral) and -len(self) <= key < len(self):
            return _star([self._order[key]], False)
        if isinstance(key, Integral) and key not in self:
            raise IndexError(f"{key} is neither a position below {len(self)} nor a star's number")
        return self.star(key)

    @overload
    def star(self, target: int | str | None = None, *, join: Literal[True]) -> "JoinedCurve": ...
    @overload
    def star(
        self,
        target: int | str | None = None,
        stitch: bool = False,
        *,
        short: bool = False,
        join: Literal[False] = False,
    ) -> Star: ...
    def star(
        self,
        target: int | str | None = None,
        stitch: bool = False,
        *,
        short: bool = False,
        join: bool = False,
    ) -> "Star | JoinedCurve":
        """One star's light curve, from every quarter, campaign or sector that holds it.

        Parameters
        ----------
        target
            Its number, or a name such as "KIC 757450". It may be left out if there is only one.
        stitch, short
            As for `Run.star`. Of several pipelines' light curves, the archive's is taken.
        join
            Make its periods one curve that keeps its slow changes, as `pdc_dask.join` does.
        """
        if join and (stitch or short):
            raise InputError("a joined curve is made whole; leave out stitch and short")
        places = _one_at_a_time(self._holding(target), short)
        if not join:
            return _star(places, stitch)
        from pdc_dask.api.join_in_memory import joined_curve

        return joined_curve(places, self._drifts)

    def plot(
        self, target: Any = None, ax: Any = None, *, join: bool = False, **options: Any
    ) -> Any:
        """Draw one star before and after, on `ax` or on new matplotlib axes, and return those.

        `target` is an index or a name, and may be left out if there is only one star. With
        `join`, its joined curve is drawn. The options are those of `Star.plot`.
        """
        if hasattr(target, "figure"):  # axes come first in every other `plot`
            target, ax = None, target
        if not join:
            return (self.star() if target is None else self[target]).plot(ax, **options)
        if isinstance(target, int | np.integer) and -len(self) <= target < len(self):
            unit, row = self._order[target]
            target = int(unit.ensemble.stars.target[row])
        return self.star(target, join=True).plot(ax, **options)

    @cached_property
    def _by_number(self) -> dict[int, list[Place]]:
        found: dict[int, list[Place]] = {}
        for unit, row in self._order:
            found.setdefault(int(unit.ensemble.stars.target[row]), []).append((unit, row))
        return found

    def _holding(self, target: Any) -> list[Place]:
        if target is None and len(self._by_number) > 1:
            raise InputError(f"there are {len(self._by_number)} stars; name one of `summary()`")
        catalogue, number = parse_target(next(iter(self._by_number)) if target is None else target)
        places = self._by_number.get(number, [])
        places = [place for place in places if fits_mission(catalogue, place[0].ensemble.mission)]
        if not places:
            raise InputError(f"target {target} is not among these stars; `summary()` lists them")
        if len(catalogues := {unit.ensemble.mission.catalogue for unit, _ in places}) > 1:
            choices = " or ".join(f"'{name} {number}'" for name in sorted(catalogues))
            raise InputError(f"{number} is a different star in each catalogue; ask for {choices}")
        return places


def _one_at_a_time(places: Sequence[Place], short: bool) -> list[Place]:
    """In order of time, and of those that overlap only the preferred one."""

    def preference(place: Place) -> tuple[bool, int]:
        seconds = place[0].key.cadence_seconds
        return _origin(place)[0] != "archive", seconds if short else -seconds

    def span(place: Place) -> tuple[float, float]:
        time = place[0].results.solution.spacecraft_time
        return time[0], time[-1]

    kept: list[Place] = []
    for place in sorted(places, key=preference):
        start, stop = span(place)
        if all(stop < span(other)[0] or span(other)[1] < start for other in kept):
            kept.append(place)
    return sorted(kept, key=span)


def _origin(place: Place) -> tuple[str, str]:
    unit, row = place
    return unit.ensemble.origin(row)


def _star(places: Sequence[Place], stitch: bool) -> Star:
    unit, row = places[0]
    target = int(unit.ensemble.stars.target[row])
    return assemble_star([_part(*at) for at in places], target, unit.ensemble.mission, stitch)


def _part(unit: Finished, row: int) -> Part:
    dataset, ensemble, key = unit.dataset, unit.ensemble, unit.key
    samples = slice(None) if ensemble.columns else ensemble.places[row]
    series = {n: dataset[n].values[row, samples].copy() for n in SERIES_OF_STAR if n in dataset}
    series["cadence"] = ensemble.grid.cadence[samples]
    archive, flux_unit = np.full(len(series["cadence"]), np.nan), ensemble.flux_unit
    if ensemble.columns:
        columns = ensemble.columns[row]
        flux_unit = columns.curve[columns.raw].unit
        if (theirs := columns.archive_flux()) is not None:
            archive[ensemble.places[row]] = theirs
    is_placed = ensemble.mission is not GENERIC and key.period >= 0
    return Part(
        unit.name,
        unit.method,
        series,
        {name: dataset[name].values[row : row + 1] for name in SUMMARY},
        place_of(key.mission, key.period, key.channel) if is_placed else {},
        ensemble.origin(row),
        str(flux_unit or ""),
        archive,
    )
