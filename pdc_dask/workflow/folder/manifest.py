"""Whether a command may continue the run in a folder, and making the folder its own."""

import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pdc_dask.datamodels.errors import InputError, OutputError
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.atomic import writing_to
from pdc_dask.formats.run_folder import (
    CBV_FOLDER,
    DISPLACED,
    MANIFEST,
    STATE,
    Manifest,
    RunFolder,
    moved_inputs_path,
)
from pdc_dask.settings.convert import differences
from pdc_dask.workflow.folder.staging import Staging, exclusive
from pdc_dask.workflow.notices import counted, some

if TYPE_CHECKING:
    from pdc_dask.workflow.folder.displaced import Displaced

_OUR_FOLDERS = ("units", "fits", "report")
_EXPORTS = re.compile(rf"{CBV_FOLDER}$|joined$|(kepler-q|k2-c|tess-s)\d+-(ch|mod|cam)\d+[-\w]*$")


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
    kept = [f"{run.parent}{os.sep}" for run in out.glob(f"{DISPLACED}/*/{MANIFEST}")]
    return (
        str(out / MANIFEST),
        *(f"{out / name}{os.sep}" for name in (STATE, "joined", *_OUR_FOLDERS)),
        *kept,
    )


def conflicts(run: RunFolder, wanted: Manifest) -> list[str]:
    """Why the results in `run` cannot stand beside those of `wanted`, a line for each reason."""
    if not _results(run):
        return []
    held = run.manifest
    lines = differences(held.settings, wanted.settings)
    if is_upgrade(run, wanted):  # a setting that only one version has is no choice of the user's
        lines = [line for line in lines if ": unset -> " not in line and "-> unset" not in line]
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


def is_upgrade(run: RunFolder, wanted: Manifest) -> bool:
    """Whether another version of the package made the run."""
    return run.manifest.package_version != wanted.package_version


def refuse_conflicts(run: RunFolder, wanted: Manifest) -> None:
    """Raise OutputError, naming each difference, unless `wanted` can continue `run`."""
    if not (lines := conflicts(run, wanted)):
        return
    listed = "".join(f"\n    {line}" for line in lines)
    units = _unit_names(run)
    held = f"all that it holds ({counted(len(units), 'unit')}: {some(units) or 'only exports'})"
    flag = "--overwrite (in Python, overwrite=True)"
    if is_upgrade(run, wanted):
        raise OutputError(
            f"{run.path} holds results of another version of pdc-dask, and one run never mixes "
            f"versions, as their results differ:{listed}\nIt can still be opened, exported, "
            "reported, plotted and applied. To correct with this version, choose another folder, "
            f"or give {flag}: that moves {held} to {run.path / DISPLACED}, and removes from "
            "there what this command replaces."
        )
    raise OutputError(
        f"{run.path} holds results made with other settings:{listed}\nRepeat the earlier "
        f"settings, choose another folder, or give {flag}: that discards {held} and the exports, "
        "whether or not this command names them."
    )


def not_named(run: RunFolder, named: Collection[UnitKey]) -> list[str]:
    """The run's units that none of `named` takes the place of, pooled or not."""
    covered = {*named, *(replace(key, channel=0) for key in named)}
    return [
        name
        for name, record in run.stored().items()
        if record.unit not in covered and replace(record.unit, channel=0) not in named
    ]


def about_overwriting(run: RunFolder, wanted: Manifest, named: Collection[UnitKey]) -> str:
    """What --overwrite does to a run that conflicts with a command of the units `named`."""
    units, why = _unit_names(run), "; ".join(conflicts(run, wanted))
    stars = counted(sum(record.stars for record in run.stored().values()), "star")
    held = f"{counted(len(units), 'unit')} of {stars}, and any exports and joined curves"
    if is_upgrade(run, wanted):
        text = f"--overwrite moves {held} to {run.path / DISPLACED}, until replaced ({why})."
    else:
        text = f"--overwrite discards {held} ({why})."
    if unnamed := not_named(run, named):
        text += f" This command does not name, and so does not redo, {some(unnamed)}."
    return text


@contextmanager
def claim(out: Path, wanted: Manifest) -> Iterator[tuple[RunFolder, Staging]]:
    """Take `out` for this command, and make it a run if it is none."""
    existing_run(out)
    with exclusive(out) as staging:
        if existing_run(out) is None:
            _write_manifest(out, wanted, staging)
        yield RunFolder(out), staging


def adopt(run: RunFolder, wanted: Manifest, staging: Staging, displaced: "Displaced") -> None:
    """Make `wanted` the run's manifest, first clearing away all that was made under another.

    After an upgrade that is only moved aside: a script that always overwrites did not ask for it.
    """
    if run.manifest == wanted:
        return
    if results := _results(run):
        clear = displaced.keep if is_upgrade(run, wanted) else staging.discard
        staging.discard(run.report)
        for path in [*results, *(moved_inputs_path(run.store(name)) for name in run.stored())]:
            clear(path)
    run.write_requests([])
    run.write_state("cbv", {})
    _write_manifest(run.path, wanted, staging)
    run.manifest = wanted


def _unit_names(run: RunFolder) -> set[str]:
    return {store.stem for store in run.units.glob("*.zarr")}


def _results(run: RunFolder) -> list[Path]:
    """Every store and folder of exports, the exports first."""
    exports = [path for path in run.fits.glob("*") if _EXPORTS.match(path.name) and path.is_dir()]
    joined = [run.joined] if any(run.joined.glob("*.zarr")) else []
    filled = [path for path in exports if any(path.iterdir())]
    return [*filled, *joined, *sorted(run.units.glob("*.zarr"))]


def _write_manifest(out: Path, manifest: Manifest, staging: Staging) -> None:
    manifest.write(staging.work)
    with writing_to(out):
        (staging.work / MANIFEST).replace(out / MANIFEST)
