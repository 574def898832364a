"""The layout of a run folder, and what state it is in. Imports nothing heavy."""

import json
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pdc_dask.datamodels.errors import InputError, OutputError
from pdc_dask.datamodels.units import SetAside, UnitKey
from pdc_dask.formats.atomic import write_whole
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.store.damage import find_damage
from pdc_dask.formats.store.record import StoreRecord, read_record
from pdc_dask.version import __version__

MANIFEST = "run.json"
STATE = ".pdc"
LOGS = "logs"
DISPLACED = "displaced"
CBV_FOLDER = "cbv"
FORMAT = "pdc-dask run"
FORMAT_VERSION = 1

_THREADS = 8  # that wait for the file system


@dataclass(frozen=True)
class Manifest:
    """What all units of a run have in common, so that their results can be used together."""

    command: str  # "run" or "apply"
    settings: Mapping[str, Any]
    digests: Mapping[str, str]  # of the user's tables, by kind
    pool: str = "channel"
    package_version: str = __version__

    def write(self, run: Path) -> None:
        """Make the folder `run` a run."""
        head = {"format": FORMAT, "format_version": FORMAT_VERSION}
        write_whole(run / MANIFEST, json.dumps(head | asdict(self), indent=1).encode())


@dataclass(frozen=True)
class Request:
    """What the last command to meet a unit asked for, and why that failed if it did."""

    key: UnitKey
    fingerprint: str  # empty if it had no store, and its files were yet to be read
    export: bool
    sample: str  # one of its input files
    failure: str = ""


@dataclass(frozen=True)
class RunStatus:
    """The names of a run's units by state, and the files that take no part."""

    done: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)  # the cause, by name
    pending: list[str] = field(default_factory=list)
    set_aside: list[SetAside] = field(default_factory=list)
    displaced: dict[str, list[str]] = field(default_factory=dict)  # the units, by folder


class RunFolder:
    """An existing run, finished or not.

    Raises
    ------
    InputError
        If `path` is not a run, or was written in a newer format.
    """

    def __init__(self, path: StrPath) -> None:
        self.path = Path(path).expanduser().absolute()
        self.units = self.path / "units"
        self.fits = self.path / "fits"
        self.joined = self.path / "joined"
        self.report = self.path / "report"
        self.state = self.path / STATE
        self.logs = self.state / LOGS
        self.manifest = _read_manifest(self.path)

    def store(self, name: str) -> Path:
        """Where the unit's store is, once it is finished."""
        return store_path(self.path, name)

    def stored(self) -> dict[str, StoreRecord]:
        """Every complete store by name, even one whose inputs have changed since."""
        names = sorted(store.stem for store in self.units.glob("*.zarr"))
        found = {name: read_record(self.store(name)) for name in names}
        return {name: record for name, record in found.items() if record is not None}

    def records(self) -> dict[str, StoreRecord]:
        """The finished units by name. One that waits to be redone is not finished."""
        requests = self.requests()
        return {
            name: record
            for name, record in self.stored().items()
            if name not in requests or requests[name].fingerprint in ("", record.fingerprint)
        }

    def finished(self) -> list[str]:
        """The names of the finished units, sorted."""
        return list(self.records())

    def status(self, *, verify: bool = False) -> RunStatus:
        """The state of every unit. One that is to be exported is done only once it has been.

        A unit with a missing or short file has failed. With `verify` every checksum is read too,
        and the bad files are noted, so that the next command redoes their units.
        """
        requests, finished = self.requests(), set(self.finished())
        status = RunStatus(set_aside=self.set_aside())
        stores = {store.stem for store in self.units.glob("*.zarr") if any(store.glob("*"))}
        damaged = self._damaged(sorted(stores), verify)
        for name in sorted(finished | requests.keys() | damaged.keys()):
            request = requests.get(name)
            unexported = request is not None and request.export and not (self.fits / name).is_dir()
            if request is not None and request.failure:
                status.failed[name] = request.failure
            elif name in damaged:
                status.failed[name] = (
                    f"{describe_damage(damaged[name])}. Repeat the command that made it, which "
                    "redoes this unit, or restore the store from a copy."
                )
            elif name in finished and not unexported:
                status.done.append(name)
            else:
                status.pending.append(name)
        for kept in self.displaced():
            status.displaced[str(kept.path)] = list(kept.stored())
        return status

    def _damaged(self, names: list[str], verify: bool) -> dict[str, dict[str, str]]:
        suspects = self.suspects()

        def faults(name: str) -> dict[str, str]:
            found = find_damage(self.store(name), verify=verify, suspects=suspects.get(name, ()))
            return found if self.store(name).exists() else {}  # a live run may be replacing it

        with ThreadPoolExecutor(_THREADS) as pool:
            damaged = {n: bad for n, bad in zip(names, pool.map(faults, names), strict=True) if bad}
        if verify and (damaged or suspects):
            with suppress(OutputError, OSError):  # then no command can redo a unit here either
                self.state.mkdir(exist_ok=True)
                self.write_state("suspects", {name: list(bad) for name, bad in damaged.items()})
        return damaged

    def suspects(self) -> dict[str, list[str]]:
        """The files that the last verification found bad, by unit."""
        return dict(self.read_state("suspects") or {})

    def displaced(self) -> list["RunFolder"]:
        """The earlier results that commands have moved aside, as runs, in order of number."""
        runs = []
        for manifest in (self.path / DISPLACED).glob(f"[0-9]*/{MANIFEST}"):
            with suppress(InputError):
                runs.append(RunFolder(manifest.parent))
        return sorted(runs, key=lambda run: (len(run.path.name), run.path.name))

    def requests(self) -> dict[str, Request]:
        """What has been asked of this run, by unit."""
        rows = self.read_state("requests") or []
        requests = (Request(**row | {"key": UnitKey(**row["key"])}) for row in rows)
        return {request.key.name: request for request in requests}

    def write_requests(self, requests: Iterable[Request]) -> None:
        """Replace what `requests` returns."""
        self.write_state("requests", [asdict(request) for request in requests])

    def set_aside(self) -> list[SetAside]:
        """The files that take no part, and why."""
        return [SetAside(**row) for row in self.read_state("set-aside") or []]

    def write_set_aside(self, files: Iterable[SetAside]) -> None:
        """Replace what `set_aside` returns."""
        self.write_state("set-aside", [asdict(file) for file in files])

    def read_state(self, name: str) -> Any:
        """A piece of bookkeeping; None if it is lost, which the next command repairs."""
        try:
            return json.loads((self.state / f"{name}.json").read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def write_state(self, name: str, value: Any) -> None:
        """Replace a piece of bookkeeping, all at once."""
        write_whole(self.state / f"{name}.json", json.dumps(value).encode())


def describe_damage(faults: Mapping[str, str]) -> str:
    """A store's faults in a few words."""
    file, fault = next(iter(faults.items()))
    others = f" (and {len(faults) - 1:,} more)" if len(faults) > 1 else ""
    return f"its store is damaged: {file} {fault}{others}"


def store_path(run: Path, name: str) -> Path:
    """Where a unit's store belongs, in a run that need not exist yet."""
    return run / "units" / f"{name}.zarr"


def moved_inputs_path(store: Path) -> Path:
    """Where a run notes the new places of a store's input files."""
    return store.parent.parent / STATE / f"moved-{store.stem}.json"


def _read_manifest(run: Path) -> Manifest:
    advice = "Name a folder that `pdc run` or `pdc apply` wrote, as given to --out."
    try:
        content = json.loads((run / MANIFEST).read_bytes())
        if content.pop("format") != FORMAT:
            raise ValueError(FORMAT)
        version = content.pop("format_version")
        if version <= FORMAT_VERSION:
            return Manifest(**content)
    except (FileNotFoundError, NotADirectoryError):
        cause = f"it holds no {MANIFEST}" if run.exists() else "there is no such folder"
        raise InputError(f"{run} is not a run: {cause}. {advice}") from None
    except OSError as error:
        raise InputError(f"cannot read {run / MANIFEST}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError, AttributeError):
        cause = f"its {MANIFEST} is damaged or is another program's"
        raise InputError(f"{run} is not a run: {cause}. {advice}") from None
    raise InputError(
        f"{run} has format version {version}, and this pdc-dask reads up to version "
        f"{FORMAT_VERSION}. Upgrade pdc-dask."
    )
