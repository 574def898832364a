"""Whether a command may continue the run in a folder, and making the folder its own."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pdc_dask.formats.run_folder import MANIFEST, STATE, Manifest, RunFolder
from pdc_dask.model.errors import InputError, OutputError
from pdc_dask.settings.convert import differences
from pdc_dask.workflow.staging import Staging, exclusive, writing_to

_OUR_FOLDERS = ("units", "fits", "report")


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
