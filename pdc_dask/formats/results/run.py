"""Read a finished run: its units, its stars' summary, and one star."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Literal, overload

import numpy as np
import xarray as xr
from astropy.table import Table

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.targets import Target, parse_target
from pdc_dask.formats.joined.curve import JoinedCurve, read_joined
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.results.dataset import lazy_dataset, summary_table
from pdc_dask.formats.results.star import Star, read_star
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.record import METADATA
from pdc_dask.formats.store.unit import Store
from pdc_dask.formats.store.variables import SUMMARY

_SHOWN = 6


class Run:
    """The results in a run folder, as `open_run` returns them. Nothing is read until asked for.

    Attributes
    ----------
    path : pathlib.Path
        The run folder.
    units : list of str
        The names of the units that were finished when the run was opened.
    """

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._records = folder.records()
        self.path = folder.path
        self.units = sorted(self._records)

    def __repr__(self) -> str:
        return f"<Run {self.path}: {_some(self.units)}>"

    def __fspath__(self) -> str:
        return str(self.path)

    def __getitem__(self, target: int | str) -> Star:
        """Short for `star(target)`."""
        return self.star(target)

    def __iter__(self) -> Iterator[Star]:
        """Each star once, in order of catalogue and number."""
        return map(self.star, map(str, sorted(self._names)))

    def __contains__(self, target: object) -> bool:
        catalogue, number = parse_target(target)
        if catalogue:
            return Target(catalogue, number) in self._names
        return any(number in targets for targets in self._targets.values())

    def unit(self, name: str | None = None) -> xr.Dataset:
        """One unit's arrays, read from disk only as they are used.

        Parameters
        ----------
        name
            One of `units`. It may be left out if there is only one.

        Returns
        -------
        xarray.Dataset
            Indexed by `star`, the target's number, and `cadence`, the cadence number.
        """
        if name is None and len(self.units) > 1:
            raise InputError(f"{self.path} has several units; name one of {_some(self.units)}")
        return lazy_dataset(self._store(self.units[0] if name is None else name))

    def summary(self) -> Table:
        """A row for each star of each unit.

        Returns
        -------
        astropy.table.Table
            The unit's name, every variable with one value a star, the star's `status`, and its
            notes in words as `note_text`.
        """
        stores = map(self._store, self.units)
        parts = [{name: store.read(name) for name in SUMMARY} for store in stores]
        return summary_table(parts, self.units)

    @overload
    def star(self, target: int | str, *, join: Literal[True]) -> JoinedCurve: ...
    @overload
    def star(
        self,
        target: int | str,
        stitch: bool = False,
        *,
        unit: str | None = None,
        short: bool = False,
        join: Literal[False] = False,
    ) -> Star: ...
    def star(
        self,
        target: int | str,
        stitch: bool = False,
        *,
        unit: str | None = None,
        short: bool = False,
        join: bool = False,
    ) -> Star | JoinedCurve:
        """One star's light curve, from every quarter, campaign or sector that holds it.

        Parameters
        ----------
        target
            Its number, or a name such as "KIC 757450".
        stitch
            Divide each unit's part by its median, so that the parts join near 1. Otherwise they
            stay in e-/s, and the flux jumps where the star moves to another channel.
        unit
            Read only this unit.
        short
            Where a period was observed at several cadences, take the shortest, not the longest.
        join
            Read what `pdc join` made of the star: one curve that keeps its slow changes. It is an
            error if the star is not joined, or its units have changed since.

        Returns
        -------
        Star
            With a warning if any part of it still holds its instrumental trends.
        JoinedCurve
            With `join`.
        """
        if join and (stitch or short or unit is not None):
            raise InputError("a joined curve is read whole; leave out stitch, unit and short")
        catalogue, number = parse_target(target)
        if unit is not None:
            self._store(unit)
        keys = {
            name: record.unit
            for name, record in self._records.items()
            if unit in (None, name)
            and catalogue in (None, MISSIONS[record.unit.mission].catalogue)
            and number in self._targets[name]
        }
        if not keys:
            raise InputError(
                f"target {target} is in no finished unit of {unit or self.path}. `summary()` lists "
                "the stars; `pdc status` lists unfinished units and files set aside."
            )
        catalogues = sorted({MISSIONS[key.mission].catalogue for key in keys.values()})
        if len(catalogues) > 1:
            choices = " or ".join(f"'{name} {number}'" for name in catalogues)
            raise InputError(f"{number} is a different star in each catalogue; ask for {choices}")
        if join:
            return read_joined(self._folder, next(iter(keys.values())).mission, number)
        choose = min if short else max
        stores = [
            self._store(name)
            for name, key in sorted(keys.items(), key=lambda item: (item[1].period, item[1].part))
            if key.cadence_seconds
            == choose(
                other.cadence_seconds for other in keys.values() if other.period == key.period
            )
        ]
        return read_star(stores, number, stitch)

    @cached_property
    def _targets(self) -> dict[str, np.ndarray]:
        return {name: self._store(name).read("target") for name in self.units}

    @cached_property
    def _names(self) -> set[Target]:
        return {
            Target(MISSIONS[self._records[name].unit.mission].catalogue, number)
            for name, targets in self._targets.items()
            for number in targets.tolist()
        }

    def _store(self, name: str) -> Store:
        if name in self._records:
            return Store(self._folder.store(name))
        request = self._folder.requests().get(name)
        if request is None:
            raise InputError(f"{self.path} has no unit {name!r}; it has {_some(self.units)}")
        state = f"failed: {request.failure}" if request.failure else "was not finished"
        raise InputError(f"unit {name} {state}. Repeat the command, then open the run again.")


def open_run(path: StrPath) -> Run:
    """Open the results of `pdc run` or `pdc apply`.

    Parameters
    ----------
    path
        The run folder, as given to `--out`.

    Returns
    -------
    Run
        Its finished units, with a warning if others are pending or have failed.

    Raises
    ------
    InputError
        If `path` is not a run, has a newer format, or has no finished unit.

    Examples
    --------
    >>> import pdc_dask
    >>> run = pdc_dask.open_run("run")
    >>> run.units
    ['kepler-q09-ch32']
    >>> target = run.summary()["target"][0]
    >>> star = run.star(target, stitch=True)
    >>> star.time.shape == star.flux.shape
    True
    """
    if (Path(path) / METADATA).exists():
        raise InputError(f"{path} is one store. Open its run folder, or use xarray.open_zarr.")
    folder = RunFolder(path)
    run = Run(folder)
    unfinished = sorted(folder.requests().keys() - set(run.units))
    advice = "`pdc status` says why; repeating the command resumes the run."
    if not run.units:
        raise InputError(f"{run.path} has no finished unit. {advice}")
    if unfinished:
        message = f"{run.path} is unfinished, so its results lack {_some(unfinished)}. {advice}"
        warnings.warn(message, stacklevel=2)
    return run


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return ", ".join(names[:_SHOWN]) + more
