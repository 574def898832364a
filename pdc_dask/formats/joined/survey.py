"""What a run has joined, and how much of that still follows from its units."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.formats.joined.sources import Sources, read_sources
from pdc_dask.formats.joined.store import find_joined
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.version import __version__

JOINED_FOLDER = "joined"
FAILURES = "join-failures"  # a piece of the run's bookkeeping: the cause, by star


@dataclass(frozen=True, eq=False)
class Block:
    """One store of joined stars."""

    path: Path
    mission: str
    package_version: str
    target: Array  # int64 [star]
    current: Array  # bool [star]: no unit that holds it has changed since
    is_empty: Array  # bool [star]: none of its units was usable


@dataclass(frozen=True)
class JoinStatus:
    """How many of a run's stars are in each state."""

    done: int
    pending: int  # never joined, stale, damaged or joined by another version; not those that failed
    stale: int  # those of `pending` whose units have changed
    failed: dict[str, str] = field(default_factory=dict)  # the cause, by star
    damaged: list[str] = field(default_factory=list)  # stores


@dataclass(frozen=True)
class Survey:
    """A run's stars to join, and its stores of joined stars."""

    run: RunFolder
    sources: dict[str, Sources]  # by mission
    units_left_out: dict[str, str]  # why, by name
    blocks: list[Block]
    damaged: list[Path]

    @property
    def command(self) -> str:
        """What brings the join up to date, for messages."""
        return f"`pdc join {shlex.quote(str(self.run.path))}`"

    def failures(self) -> dict[str, str]:
        """Why each star that failed in the last join did."""
        return dict(self.run.read_state(FAILURES) or {})

    def status(self) -> JoinStatus:
        """The count of stars in each state."""
        done, stale, failed = 0, 0, dict[str, str]()
        causes = self.failures()
        for mission, sources in self.sources.items():
            is_done, is_stale = np.zeros((2, len(sources.target)), bool)
            for block in (block for block in self.blocks if block.mission == mission):
                changed = block.target[~block.current]
                is_stale[sources.places(changed[np.isin(changed, sources.target)])] = True
                if block.package_version == __version__:
                    is_done[sources.places(block.target[block.current])] = True
            done, stale = done + int(is_done.sum()), stale + int((is_stale & ~is_done).sum())
            names = (star_name(mission, target) for target in sources.target[~is_done].tolist())
            failed |= {name: causes[name] for name in names if name in causes}
        pending = sum(len(sources.target) for sources in self.sources.values()) - done - len(failed)
        return JoinStatus(done, pending, stale, failed, [str(path) for path in self.damaged])


def survey(run: RunFolder, *, check: bool = True, verify: bool = False) -> Survey:
    """Compare the joined stores with the units.

    With `check`, a store that lacks a chunk or part of one is damaged; with `verify`, so is one
    with a wrong checksum.
    """
    sources, left_out = read_sources(run)
    blocks, damaged = [], []
    for path in joined_stores(run.joined):
        store = find_joined(path)
        if store is None or (check and not store.is_whole(verify=verify)):
            damaged.append(path)
            continue
        try:
            target, fingerprint, samples = map(store.read, ("target", "fingerprint", "samples"))
        except InputError:
            damaged.append(path)
            continue
        current = np.zeros(len(target), bool)
        if store.mission in sources:
            current = sources[store.mission].are_current(target, fingerprint)
        version = store.package_version
        blocks.append(Block(path, store.mission, version, target, current, samples == 0))
    return Survey(run, sources, left_out, blocks, damaged)


def joined_stores(folder: Path) -> list[Path]:
    """Whatever in `folder` is named as our stores are."""
    return sorted(path for name in MISSIONS for path in folder.glob(f"{name}-[0-9]*.zarr"))


def store_name(mission: str, first_target: int) -> str:
    """A star is in one store only, so a store's first star names it."""
    return f"{mission}-{first_target:09d}.zarr"


def star_name(mission: str, target: int) -> str:
    """Such as "KIC 757450"."""
    return f"{MISSIONS[mission].catalogue} {target}"
