"""Read one star for the viewer: in all its quarters, in one unit, or joined."""

import threading
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import NOT_COTRENDED, describe_notes
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.targets import Target
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.figures.curves import Curves
from pdc_dask.formats.joined.curve import read_joined
from pdc_dask.formats.results.plots import joined_curves, star_curves
from pdc_dask.formats.results.star import Star, read_star
from pdc_dask.formats.store.unit import Store
from pdc_dask.report.archive import read_archive
from pdc_dask.report.viewer.index import StarIndex

ALL, JOINED = "all", "joined"  # stand where a unit's name would
_KEPT_STARS = 4
_RECORDING = threading.Lock()  # Python's record of warnings is shared by all threads


@dataclass(frozen=True, eq=False)
class Shown:
    """One star as the user asked to see it."""

    star: Star
    before: Curves  # the raw flux, and what the units made of it
    after: Curves  # the same, or the join
    notes: list[str]
    views: dict[str, str]  # what else can be asked for, with its label

    @cached_property
    def archive(self) -> tuple[Curves, str]:
        """With NASA's flux, and what is wrong with it. It may be slow, from a gzipped archive."""
        read = [read_archive([file], grid) for file, grid in self.star._inputs]
        flux = np.concatenate([part.flux[0] for part in read])
        curves = star_curves(self.star, flux).relative()
        problem = "" if np.isfinite(flux).any() else "The input holds no PDCSAP flux."
        if lost := [part.problem for part in read if part.problem]:
            problem = f"NASA's flux is missing in {len(lost)} of {len(read)} units: {lost[0]}"
        if curves.flux_unit != self.after.flux_unit:
            return curves.take(np.arange(0)), "NASA's flux cannot be put on this scale."
        return curves, problem


class StarReader:
    """Keeps the last few stars, since each zoom and fold asks for the same one again."""

    def __init__(self, index: StarIndex) -> None:
        self._index, self._run = index, index.run
        self._shown = lru_cache(_KEPT_STARS)(self._show)
        self._read = lru_cache(_KEPT_STARS)(self._read_units)
        if self._run.joined.is_dir():
            # The first joined star costs a survey of the whole run; pay before anyone waits.
            with suppress(InputError):
                read_joined(self._run, index.units[0].mission, -1)

    def show(self, name: str, view: str) -> Shown:
        """`view` is a unit's name, ALL or JOINED."""
        with _RECORDING:
            return self._shown(self._index.find(name)[0], view)

    def _show(self, target: Target, view: str) -> Shown:
        keys = self._index.find(str(target))[1]
        mission = MISSIONS[keys[0].mission]
        views = {ALL: f"All {mission.period_keyword.lower()}s"}
        views |= {JOINED: "Joined"} if self._run.joined.is_dir() else {}
        views |= {key.name: key.name for key in keys}
        if view not in views and view != JOINED:
            raise InputError(f"{target} is in no unit {view!r}")
        chosen = [key for key in keys if key.name == view] or _longest_cadence(keys)
        star, doubts = self._read(target.number, tuple(chosen))
        before = after = star_curves(star).relative()
        notes = _notes(star) + doubts
        if view == JOINED:
            with _warnings_into(notes):
                joined = read_joined(self._run, keys[0].mission, target.number)
            after, of_units = joined_curves(joined), np.bitwise_or.reduce(star.summary["notes"])
            notes = describe_notes(int(joined.notes) & ~int(of_units)) + notes
        return Shown(star, before, after, notes, views)

    def _read_units(self, target: int, keys: tuple[UnitKey, ...]) -> tuple[Star, list[str]]:
        stores = [Store(self._run.store(key.name)) for key in keys]
        if not all(target in store.read("target") for store in stores):
            raise InputError("the run has changed since `pdc view` began; start it again")
        doubts: list[str] = []
        with _warnings_into(doubts):
            star = read_star(stores, target, False)
        # A star that was not cotrended warns of what its notes say.
        said = star.summary["note_text"][star.summary["notes"] & int(NOT_COTRENDED) != 0]
        return star, [doubt for doubt in doubts if not doubt.endswith(tuple(said))]


def _longest_cadence(keys: list[UnitKey]) -> list[UnitKey]:
    return [
        key
        for key in keys
        if all(key.cadence_seconds >= k.cadence_seconds for k in keys if k.period == key.period)
    ]


def _notes(star: Star) -> list[str]:
    """Each note once, with the units that have it unless all do."""
    units = defaultdict(list)
    for row in star.summary:
        for note in describe_notes(int(row["notes"])):
            units[note].append(str(row["unit"]))
    return [
        note if len(names) == len(star.summary) else f"{note} ({', '.join(names)})"
        for note, names in units.items()
    ]


@contextmanager
def _warnings_into(texts: list[str]) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    texts += [str(warning.message) for warning in caught if warning.category is UserWarning]
