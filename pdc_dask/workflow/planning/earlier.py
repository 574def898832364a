"""How the results that a run already holds stand to the units of a new command."""

import os
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.exports.replacing import read_exported
from pdc_dask.formats.inputs.sources import is_unchanged
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.damage import find_damage
from pdc_dask.formats.store.input_list import listed_files
from pdc_dask.formats.store.record import StoreRecord
from pdc_dask.formats.store.unit import Store
from pdc_dask.workflow.execution.executor import Executor
from pdc_dask.workflow.folder.displaced import targets_of
from pdc_dask.workflow.notices import counted, some
from pdc_dask.workflow.options import RunOptions
from pdc_dask.workflow.planning.dependencies import Planned, is_superseded
from pdc_dask.workflow.planning.discovery import FoundUnit

_MOST_PATHS = 8  # in a suggested command


@dataclass
class Inspection:
    """The state of the stores that a command's units already have."""

    damaged: dict[str, dict[str, str]] = field(default_factory=dict)  # the faults, by unit
    moved: set[str] = field(default_factory=set)  # the same content is in other or touched files


@dataclass(frozen=True)
class Displacement:
    """An earlier result that holds stars which the unit taking its place lacks."""

    name: str
    successor: str
    stars: int  # all that it holds
    left_out: int


def inspect(run: RunFolder, units: Sequence[Planned], executor: Executor) -> Inspection:
    """Look over the stores of these units, without opening an input or unpacking a chunk."""
    found, suspects = Inspection(), run.suspects()
    calls = (
        (run.store(unit.name), unit.found, tuple(suspects.get(unit.name, ())))
        for unit in units
        if run.store(unit.name).exists()
    )
    for name, faults, is_moved in executor.map(inspect_store, calls):
        if faults:
            found.damaged[name] = faults
        if is_moved:
            found.moved.add(name)
    return found


def inspect_store(
    store: Path, unit: FoundUnit, suspects: Sequence[str]
) -> tuple[str, dict[str, str], bool]:
    """Task: a store's faults, and whether its very inputs are now other or touched files."""
    faults = find_damage(store, suspects=suspects)
    before = [] if faults else [file.source for file in listed_files(store)]
    now = [file.source for file in unit.unpack().files]
    is_same = [source.digest for source in before] == [source.digest for source in now]
    return unit.key.name, faults, is_same and before != now


def predecessors(unit: Planned, stored: Mapping[str, StoreRecord]) -> list[str]:
    """The names that earlier results in a unit's place may have."""
    stem = unit.name.rpartition("-")[0]  # less the first cadence of a month or half campaign
    alike = [name for name in stored if name.startswith(stem)] if unit.found.key.part else []
    return [unit.name, *(name for name in alike if is_superseded(stored[name], [unit.found]))]


def displacements(run: RunFolder, units: Sequence[Planned]) -> list[Displacement]:
    """The stores whose stars would not all get a new result."""
    stored, found = run.stored(), []
    for unit in units:
        for name in predecessors(unit, stored):
            if name in stored and stored[name].fingerprint != unit.fingerprint:
                held = targets_of(run.store(name)) or set()
                if left_out := held - unit.found.targets():
                    found.append(Displacement(name, unit.name, len(held), len(left_out)))
    return found


def has_stale_exports(run: RunFolder, name: str, fingerprint: str) -> bool:
    """Whether a unit's folder of exports may be of another result than this."""
    folder = run.fits / name
    exports = map(read_exported, folder.iterdir() if folder.is_dir() else ())
    return folder.is_dir() and {old.fingerprint for old in exports if old} != {fingerprint}


def about_left_out(earlier: Sequence[Displacement]) -> str:
    """A sentence that counts the stars left out."""
    stars = counted(sum(old.left_out for old in earlier), "star")
    return (
        f"these inputs lack {stars} corrected earlier in {some([old.name for old in earlier])}, "
        "and a unit is made of the files of one command."
    )


def advice_to_combine(options: RunOptions, run: RunFolder, units: Sequence[Planned]) -> str:
    """How to correct these units together with all the stars that they have left out."""
    paths, gone, has_exports = set[str](), 0, False
    folders = [(folder, folder.stored()) for folder in (run, *reversed(run.displaced()))]
    for unit in units:
        seen = unit.found.targets()
        for folder, stored in folders:
            for name in stored.keys() & predecessors(unit, stored):
                has_exports |= (folder.fits / name).is_dir()
                try:
                    files = [f for f in Store(folder.store(name)).files() if f.target not in seen]
                except InputError:
                    continue
                seen |= {file.target for file in files}
                present = [file.source.path for file in files if is_unchanged(file.source)]
                paths.update(present)
                gone += len(files) - len(present)
    lacking = f"The input files of {gone:,} of those stars are gone or have changed. "
    if not paths:
        return lacking.strip()
    command = _command(options, _few(paths), has_exports)
    return f"{lacking if gone else ''}To correct all together:\n    {command}"


def _command(options: RunOptions, more: list[str], fits: bool) -> str:
    given = [os.fspath(path) for path in options.inputs]
    if len(given) > _MOST_PATHS and all(map(os.path.isfile, given)):
        given = _few(str(Path(path).absolute()) for path in given)
    inputs = list(dict.fromkeys([*more, *given]))
    start = ["run"] if options.model_path is None else ["apply", str(options.model_path)]
    if options.flags is None:
        model = "" if options.model_path is None else f"{str(options.model_path)!r}, "
        call = f"{model}{inputs!r}, {str(options.out)!r}"
        return f"pdc_dask.{start[0]}({call}, ...)  # the other arguments as before"
    flags = [*options.flags, *(["--fits"] if fits or options.fits else [])]
    return shlex.join(["pdc", *start, *inputs, "--out", str(options.out), *flags])


def _few(files: Iterable[str]) -> list[str]:
    """The files or, if they are many, the nearest folders that hold them."""
    paths = set(map(Path, files))
    while len(paths) > _MOST_PATHS:
        depth = max(len(path.parts) for path in paths)
        paths = {path.parent if len(path.parts) == depth else path for path in paths}
    return sorted(str(path) for path in paths if paths.isdisjoint(path.parents))
