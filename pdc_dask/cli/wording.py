"""What the subcommands print."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pdc_dask.datamodels.units import SetAside
from pdc_dask.formats.run_folder import RunFolder, RunStatus
from pdc_dask.workflow.notices import counted, some

if TYPE_CHECKING:
    from pdc_dask.workflow.export.command import ExportResult
    from pdc_dask.workflow.run.dry_run import DryRun
    from pdc_dask.workflow.run.result import RunResult

_SHOWN = 5
_WORKER_BYTES = 0.4e9  # an interpreter with the package loaded, and one block's scratch arrays


def describe_result(result: "RunResult", fits: bool) -> str:
    """The closing summary of `pdc run` and `pdc apply`."""
    counts = [f"{counted(len(result.done), 'unit')} done ({counted(result.stars, 'star')})"]
    for names, state in [
        (result.reused, "of them corrected earlier"),
        (result.failed, "failed"),
        (result.pending, "not started"),
    ]:
        counts += [f"{len(names):,} {state}"] if names else []
    lines = [f"{', '.join(counts)}; {counted(len(result.set_aside), 'file')} set aside."]
    if result.fallbacks:
        stars = [f"{counted(n, 'star')}: {meaning}" for meaning, n in result.fallbacks.items()]
        lines += section("Fallbacks", stars)
    elif len(result.reused) < len(result.done):
        lines.append("Fallbacks: none.")
    lines += section("Failed", _causes(result.failed), _SHOWN)
    lines += section("Set aside", _reasons(result.set_aside), _SHOWN)
    if max(len(result.failed), len(result.set_aside)) > _SHOWN:
        lines.append(f"`pdc status {shlex.quote(str(result.path))}` lists them all.")
    if result.done:
        lines.append(f"Results: {result.path / 'units'}")
        lines += [f"FITS files: {result.path / 'fits'}"] if fits else []
    return "\n".join(lines)


def next_commands(run: RunFolder, name: str) -> str:
    """What to do with a run that has finished units, under the name that the user gave."""
    periods = {(record.unit.mission, record.unit.period) for record in run.records().values()}
    can_join = len(periods) > len({mission for mission, _ in periods})
    commands = ["join", "view"] if can_join else ["view"]
    return "Next: " + " && ".join(f"pdc {command} {shlex.quote(name)}" for command in commands)


def describe_status(status: RunStatus, stars: Mapping[str, Mapping[str, int]]) -> str:
    """A run's state, in full; what needs attention comes last."""
    done = [f"{name}: {_star_counts(counts)}" for name, counts in stars.items()]
    total = counted(sum(counts["total"] for counts in stars.values()), "star")
    kept = [f"{folder}: {some(units) or 'exports'}" for folder, units in status.displaced.items()]
    return "\n".join(
        [
            *section("Done", done),
            *section("Pending", status.pending),
            *section("Displaced by later commands", kept),
            *section("Set aside", _reasons(status.set_aside)),
            *section("Failed", _causes(status.failed)),
            f"{counted(len(status.done), 'unit')} done ({total}), {len(status.failed):,} failed, "
            f"{len(status.pending):,} pending; {counted(len(status.set_aside), 'file')} set aside.",
        ]
    )


def describe_export(result: "ExportResult", out: Path) -> str:
    """The closing summary of `pdc export`."""
    return "\n".join(
        [
            f"Exported {counted(result.stars, 'light curve')} "
            f"of {counted(len(result.done), 'unit')} "
            f"and {counted(len(result.cbv_files), 'CBV file')} to {out}",
            *([f"Exported {counted(result.joined, 'joined star')}"] if result.joined else []),
            *section("Left out, being unfinished", result.unfinished, _SHOWN),
            *section("Failed", _causes(result.failed)),
        ]
    )


def describe_preview(preview: "DryRun") -> str:
    """What `--dry-run` found."""
    width = max(len(unit.name) for unit in preview.units)
    lines = [f"{'unit':<{width}}   stars  cadences  blocks  memory GB  state"]
    for unit in preview.units:
        state = "done" if unit.name in preview.finished else "to do"
        if unit.name in preview.damaged:
            state += " again, being damaged"
        if unit.obstacle is not None:
            state = f"will fail: {unit.obstacle}"
        elif unit.model is not None:
            state += f", with {unit.model.source}"
        lines.append(
            f"{unit.name:<{width}} {unit.found.stars:>7,} {len(unit.found.cadences):>9,} "
            f"{unit.blocks:>7,} {unit.memory / 1e9:>10.2f}  {state}"
        )
    stars = sum(unit.found.stars for unit in preview.units)
    lines += [
        f"{counted(len(preview.units), 'unit')} ({counted(stars, 'star')}), "
        f"{len(preview.units) - len(preview.finished):,} to do.",
        f"Memory needed: about {max(unit.memory for unit in preview.units) / 1e9:.2f} GB over all "
        f"workers for the largest unit, and {_WORKER_BYTES / 1e9:.1f} GB more for each worker.",
        *preview.notices,
        *section("--overwrite would discard", preview.discarded),
        *section("Set aside", _reasons(preview.set_aside)),
    ]
    if preview.job_script is not None:
        lines += ["Job script:", preview.job_script.rstrip()]
    return "\n".join(lines)


def section(title: str, items: Sequence[str], most: int | None = None) -> list[str]:
    """A titled list of up to `most` items; nothing if there are none."""
    shown = list(items[:most])
    if len(shown) < len(items):
        shown.append(f"and {len(items) - len(shown):,} more")
    return [f"{title}:", *(f"  {_printable(item)}" for item in shown)] if items else []


def _star_counts(counts: Mapping[str, int]) -> str:
    untouched = counts["not_corrected"]
    rest = {"not corrected": untouched, "not cotrended": counts["not_cotrended"] - untouched}
    parts = [f"{number:,} {state}" for state, number in rest.items() if number]
    return ", ".join([counted(counts["total"], "star"), *parts])


def _printable(text: str) -> str:
    """File names and headers may hold characters that would command the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _causes(failed: Mapping[str, str]) -> list[str]:
    return [cause if cause.startswith(n) else f"{n}: {cause}" for n, cause in failed.items()]


def _reasons(files: Iterable[SetAside]) -> list[str]:
    return [f"{entry.file}: {entry.reason}" for entry in files]
