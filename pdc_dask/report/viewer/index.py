"""Which units hold each star of a run, and which stars are worst.

It is made in memory from a few small arrays of each unit, so a run may be read-only.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import NOT_COTRENDED
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.targets import Target, parse_target
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.unit import Store

# What stars can be ranked by: the heading, and the sign that puts the worst first.
RANKINGS = {
    "goodness": ("Lowest goodness", 1),
    "trend_uncertainty": ("Largest trend error (ppm)", -1),
    "transit_noise": ("Largest transit noise (ppm)", -1),
}
_THREADS = 8  # that wait for the file system


@dataclass(frozen=True)
class Ranked:
    """A star, in the unit where it is worst."""

    star: str
    unit: str
    value: float


class StarIndex:
    """The stars of the units that were finished when it was made.

    Attributes
    ----------
    stars : int
        How many different stars there are.
    left_out : dict
        Why each other unit is missing, by name.
    """

    def __init__(self, run: RunFolder) -> None:
        self.run, records = run, run.records()
        self.left_out = {
            name: "failed" if request.failure else "unfinished"
            for name, request in sorted(run.requests().items())
            if name not in records
        }
        with ThreadPoolExecutor(_THREADS) as pool:
            read = dict(zip(records, pool.map(self._read, records), strict=True))
        parts = {records[name].unit: columns for name, columns in read.items() if columns}
        if not parts:
            raise InputError(
                f"{run.path} has no finished unit that can be read. `pdc status` says why; "
                "repeating the command resumes the run."
            )
        self.units = sorted(parts, key=lambda k: (k.mission, k.period, -k.cadence_seconds, k.part))
        columns = {
            name: np.concatenate([parts[key][name] for key in self.units])
            for name in parts[self.units[0]]
        }
        unit = np.repeat(np.arange(len(parts)), [len(parts[key]["target"]) for key in self.units])
        catalogue = np.unique([_catalogue(key) for key in self.units], return_inverse=True)[1][unit]
        order = np.lexsort((catalogue, columns["target"]))
        self._columns = {name: values[order] for name, values in columns.items()}
        self._target, self._unit = self._columns["target"], unit[order].astype(np.int32)
        is_new = (np.diff(self._target) != 0) | (np.diff(catalogue[order]) != 0)
        self._first_rows = np.flatnonzero(np.append(True, is_new))
        self.stars = len(self._first_rows)
        self._ranked = {name: self._rank(name) for name in RANKINGS}

    def find(self, name: object) -> tuple[Target, list[UnitKey]]:
        """The star meant by an id in any spelling, and its units in order of time."""
        asked = parse_target(name)
        rows = slice(*np.searchsorted(self._target, [asked.number, asked.number + 1]))
        keys = [self.units[unit] for unit in self._unit[rows]]
        keys = [key for key in keys if asked.catalogue in (None, _catalogue(key))]
        catalogues = sorted({_catalogue(key) for key in keys})
        if not keys:
            raise InputError(
                f"{asked} is in no finished unit of this run. `pdc status` lists the unfinished "
                "units and the files set aside."
            )
        if len(catalogues) > 1:
            choices = " or ".join(f"{catalogue} {asked.number}" for catalogue in catalogues)
            raise InputError(f"{asked} is a different star in each catalogue; ask for {choices}")
        return Target(catalogues[0], asked.number), keys

    def worst(self, by: str, start: int, count: int) -> list[Ranked]:
        """Some stars from rank `start` on. Those that still hold their trends come first."""
        ranked = []
        for row in self._ranked[by][start : start + count]:
            key = self.units[self._unit[row]]
            star = Target(_catalogue(key), int(self._target[row]))
            ranked.append(Ranked(str(star), key.name, float(self._columns[by][row])))
        return ranked

    def _read(self, name: str) -> dict[str, Array]:
        try:
            store = Store(self.run.store(name))
            return {column: store.read(column) for column in ("target", "notes", *RANKINGS)}
        except InputError:
            self.left_out[name] = "damaged"
            return {}

    def _rank(self, by: str) -> Array:
        """The row of each star's worst unit, worst first."""
        merit = RANKINGS[by][1] * self._columns[by]
        merit[np.isnan(merit)] = np.inf
        merit[self._columns["notes"] & int(NOT_COTRENDED) != 0] = -np.inf
        least = np.minimum.reduceat(merit, self._first_rows)
        counts = np.diff(self._first_rows, append=len(merit))
        candidates = np.flatnonzero(merit == np.repeat(least, counts))
        rows = candidates[np.searchsorted(candidates, self._first_rows)]
        return np.asarray(rows[np.argsort(least, kind="stable")])


def _catalogue(key: UnitKey) -> str:
    return MISSIONS[key.mission].catalogue
