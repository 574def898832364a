"""Sole use of a run folder for one command.

Workers write only below a folder private to that command. The driver alone, holding the run's
lock, renames what is whole into place; so a task that runs twice or runs late harms nothing.
"""

import errno
import fcntl
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pdc_dask.formats.atomic import PARTIAL
from pdc_dask.formats.run_folder import MANIFEST, STATE, Manifest, RunFolder
from pdc_dask.model.errors import InputError, OutputError
from pdc_dask.settings.convert import differences

_OUR_FOLDERS = ("units", "fits", "report")
_WORK = "work-"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


class Staging:
    """A folder for unfinished output, on the file system of the finished."""

    def __init__(self, work: Path) -> None:
        self.work = work

    def new_path(self) -> Path:
        """A name that no attempt has used."""
        return self.work / uuid.uuid4().hex

    def publish(self, staged: Path, destination: Path) -> None:
        """Put a finished file or folder in the place of whatever was there."""
        with writing_to(destination):
            destination.parent.mkdir(parents=True, exist_ok=True)
            self.discard(destination)
            staged.rename(destination)

    def abandon(self, staged: Path) -> None:
        """Free the space of an attempt, if it was not published."""
        shutil.rmtree(staged, ignore_errors=True)

    def discard(self, path: Path) -> None:
        """Remove a file or folder so that no part of it can be taken for the whole."""
        if os.path.lexists(path):
            with writing_to(path):
                shutil.rmtree(path.rename(self.new_path()), ignore_errors=True)


@contextmanager
def exclusive(out: Path) -> Iterator[Staging]:
    """Lock the folder `out`, clear what a killed driver left, and stage there until the end."""
    state = out / STATE
    with _locked(state):
        for debris in [*state.glob(f"{_WORK}*"), *state.glob(f".*{PARTIAL}")]:
            _remove(debris)
        work = state / f"{_WORK}{uuid.uuid4().hex}"
        with writing_to(out):
            work.mkdir()
        try:
            yield Staging(work)
        finally:
            _remove(work)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure to write into an OutputError."""
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"cannot write to {path}: {error.strerror or error}. Check its permissions, free space "
            "and quota, then run the same command again."
        ) from error


def existing_run(out: Path) -> RunFolder | None:
    """The run in `out`; None if one can be started there without touching anything else."""
    if os.path.lexists(out / MANIFEST):
        try:
            return RunFolder(out)
        except InputError as error:
            raise OutputError(f"{error} Or choose a new folder.") from error
    if os.path.lexists(out) and not os.access(f"{out}{os.sep}", os.F_OK):
        raise OutputError(f"{out} is not a folder that can be entered. Choose another.")
    for name in _OUR_FOLDERS:
        if os.path.lexists(out / name):
            raise OutputError(
                f"{out} is not a run, yet holds `{name}`, which a run would write to. "
                "Choose another folder."
            )
    return None


def own_paths(out: Path) -> tuple[str, ...]:
    """How the path of every file that a run writes in `out` begins."""
    return (str(out / MANIFEST), *(f"{out / name}{os.sep}" for name in (STATE, *_OUR_FOLDERS)))


def conflicts(run: RunFolder, wanted: Manifest) -> list[str]:
    """Why the results in `run` cannot stand beside those of `wanted`, a line for each reason."""
    if not run.stored() and not any((run.fits / name).exists() for name in run.requests()):
        return []
    held = run.manifest
    lines = differences(held.settings, wanted.settings)
    for label, before, after in [
        ("command", held.command, wanted.command),
        ("pool", held.pool, wanted.pool),
        ("pdc-dask version", held.package_version, wanted.package_version),
    ]:
        if before != after:
            lines.append(f"{label}: {before} -> {after}")
    for kind in sorted({*held.digests, *wanted.digests}):
        if kind not in held.digests:
            lines.append(f"{kind}: none -> a table")
        elif held.digests[kind] != wanted.digests.get(kind):
            lines.append(f"{kind}: a table -> {'another' if kind in wanted.digests else 'none'}")
    return lines


def refuse_conflicts(run: RunFolder, wanted: Manifest) -> None:
    """Raise OutputError, naming each difference, unless `wanted` can continue `run`."""
    if lines := conflicts(run, wanted):
        raise OutputError(
            f"{run.path} holds results made with other settings:"
            + "".join(f"\n    {line}" for line in lines)
            + "\nRepeat the earlier settings, choose another folder, or discard those results "
            "with --overwrite (in Python, overwrite=True)."
        )


@contextmanager
def claim(out: Path, wanted: Manifest) -> Iterator[tuple[RunFolder, Staging]]:
    """Take `out` for this command, and make it a run if it is none."""
    existing_run(out)
    with exclusive(out) as staging:
        if existing_run(out) is None:
            _write_manifest(out, wanted, staging)
        yield RunFolder(out), staging


def adopt(run: RunFolder, wanted: Manifest, staging: Staging) -> None:
    """Make `wanted` the run's manifest, first discarding all that was made under another."""
    if run.manifest == wanted:
        return
    names = sorted({*run.stored(), *run.requests()})
    run.write_requests([])
    for path in [run.report, run.fits / "cbv", *(run.fits / name for name in names)]:
        staging.discard(path)
    for name in names:
        staging.discard(run.store(name))
    _write_manifest(run.path, wanted, staging)
    run.manifest = wanted


def _write_manifest(out: Path, manifest: Manifest, staging: Staging) -> None:
    manifest.write(staging.work)
    with writing_to(out):
        (staging.work / MANIFEST).replace(out / MANIFEST)


@contextmanager
def _locked(state: Path) -> Iterator[None]:
    # The kernel releases this lock however its holder dies.
    with writing_to(state.parent):
        state.mkdir(parents=True, exist_ok=True)
        lock = (state / "lock").open("ab")
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Without locks, a second driver removes the first one's staging, which stops it.
            if error.errno not in _NO_LOCKS:
                raise OutputError(
                    f"another pdc command is writing to {state.parent}. Wait for it to end, or "
                    "choose another folder; `pdc status` shows how far it is."
                ) from error
        yield


def _remove(path: Path) -> None:
    # Renamed first, so that a task that is still running cannot write into it.
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path.rename(path.with_name(f"{_WORK}{uuid.uuid4().hex}")))
        else:
            path.unlink()
