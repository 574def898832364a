"""Which units each star of a run is joined from, and a fingerprint that notices their change."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.joined.unfinished import unfinished_units
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.unit import Store


@dataclass(frozen=True, eq=False)
class SourceUnit:
    """A finished unit, and the stars that are joined from it."""

    key: UnitKey
    fingerprint: str
    cadences: int
    span: tuple[float, float]  # days; rounded, so that the channels of one quarter agree
    targets: Array  # increasing


@dataclass(frozen=True, eq=False)
class Sources:
    """The stars of one mission's finished units."""

    mission: str
    units: list[SourceUnit]  # in order of time
    target: Array  # int64 [star], increasing
    left_out: Array  # bool [star]: a unit that would have served it is unfinished
    fingerprint: Array  # uint64 [star], of its units and of `left_out`

    def places(self, targets: Array) -> Array:
        """Where these stars, which must be present, are in the arrays."""
        return np.searchsorted(self.target, targets)

    def are_current(self, targets: Array, fingerprints: Array) -> Array:
        """Which of these joined stars rest on just the units that the run has now."""
        places = self.places(targets).clip(max=len(self.target) - 1)
        return np.asarray(
            (self.target[places] == targets) & (self.fingerprint[places] == fingerprints)
        )


def read_sources(run: RunFolder) -> tuple[dict[str, Sources], dict[str, str]]:
    """The stars to join, by mission; and why each unit that takes no part does not."""
    found, missing = defaultdict(list), {}
    records, requests = run.records(), run.requests()
    keys = {name: request.key for name, request in requests.items() if name not in records}
    for name in keys:
        missing[name] = "failed" if requests[name].failure else "unfinished"
    for name, record in records.items():
        try:
            store = Store(run.store(name))
            start, end = store.read("spacecraft_time")[[0, -1]].round(1).tolist()
            targets = np.sort(store.read("target"))
        except InputError:
            keys[name], missing[name] = record.unit, "damaged"
            continue
        unit = SourceUnit(record.unit, record.fingerprint, record.cadences, (start, end), targets)
        found[record.unit.mission].append(unit)
    unfinished = unfinished_units(run, list(keys.values()))
    sources = {
        name: choose_sources(name, units, unfinished) for name, units in sorted(found.items())
    }
    return sources, dict(sorted(missing.items()))


def choose_sources(
    mission: str, units: list[SourceUnit], unfinished: dict[UnitKey, Array | None]
) -> Sources:
    """Share out a mission's stars. `unfinished` has the other units' targets, where known."""
    target = np.unique(np.concatenate([unit.targets for unit in units]))
    chosen = sorted(_one_at_a_time(units, target), key=lambda unit: (unit.span, unit.key.name))
    left_out = np.zeros(len(target), bool)
    for key, held in unfinished.items():
        if key.mission == mission:
            wanting = np.ones(len(target), bool) if held is None else np.isin(target, held)
            for unit in chosen:
                if _stands_in(unit.key, key):
                    wanting[np.searchsorted(target, unit.targets)] = False
            left_out |= wanting
    fingerprint = left_out.astype(np.uint64)
    for unit in chosen:
        digest = hashlib.sha256(f"{unit.key.name} {unit.fingerprint}".encode()).digest()
        fingerprint[np.searchsorted(target, unit.targets)] ^= np.frombuffer(digest, "<u8")[0]
    return Sources(mission, chosen, target, left_out, fingerprint)


def _one_at_a_time(units: list[SourceUnit], target: Array) -> Iterator[SourceUnit]:
    """The units, less the stars that one of a longer cadence observed at the same time."""
    period = None
    taken: dict[tuple[float, float], Array] = {}
    for unit in sorted(units, key=lambda u: (u.key.period, -u.key.cadence_seconds, u.key.name)):
        if unit.key.period != period:
            period, taken = unit.key.period, {}
        places = np.searchsorted(target, unit.targets)
        for span, served in taken.items():
            if span == unit.span or (span[0] < unit.span[1] and unit.span[0] < span[1]):
                places = places[~served[places]]
        if len(places):
            taken.setdefault(unit.span, np.zeros(len(target), bool))[places] = True
            yield replace(unit, targets=target[places])


def _stands_in(finished: UnitKey, unfinished: UnitKey) -> bool:
    """Whether a star that `finished` holds would have had no use for `unfinished`."""
    if finished.period != unfinished.period:
        return False
    if finished.cadence_seconds == unfinished.cadence_seconds:
        return finished.part == unfinished.part
    return finished.cadence_seconds > unfinished.cadence_seconds
