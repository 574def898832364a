"""`pdc join`, and what the other subcommands say of a run's join."""

import shlex
from argparse import Namespace
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING

from pdc_dask.api.arguments import as_folder
from pdc_dask.cli.correcting import placement_of
from pdc_dask.cli.wording import section
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.workflow.join.result import JoinResult
from pdc_dask.workflow.notices import counted
from pdc_dask.workflow.progress import show_progress

if TYPE_CHECKING:
    from pdc_dask.formats.joined.survey import JoinStatus

_SHOWN = 5


def join(options: Namespace) -> int:
    """`pdc join`."""
    run = RunFolder(as_folder(options.run))

    from pdc_dask.workflow.join.command import join_run

    with show_progress(True) as progress:
        result = join_run(run, options.fits, options.block_size, placement_of(options), progress)
    print(describe_join(result))
    if result.stars:
        print(f"Next: pdc view {shlex.quote(options.run)}")
    return 0 if result.ok else 1


def join_status(run: RunFolder, verify: bool = False) -> "JoinStatus | None":
    """The state of the join; None, without loading numpy, if none was ever started."""
    if not run.joined.is_dir():
        return None

    from pdc_dask.formats.joined.survey import survey

    return survey(run, verify=verify).status()


def describe_join(result: JoinResult) -> str:
    """The closing summary of `pdc join`."""
    counts = [f"{counted(result.stars, 'star')} joined"]
    for number, state in [
        (result.reused, "of them earlier"),
        (result.empty, "of them without a curve, being cotrended in no unit"),
        (len(result.failed), "failed"),
        (result.pending, "not started"),
    ]:
        counts += [f"{number:,} {state}"] if number else []
    left_out = [f"{name}: {state}" for name, state in result.units_left_out.items()]
    lines = [
        f"{', '.join(counts)}.",
        *section("Notes", [f"{counted(n, 'star')}: {words}" for words, n in result.notes.items()]),
        *section("Units left out", left_out, _SHOWN),
        *section("Doubts", _by_cause(result.doubts), _SHOWN),
        *section("Failed", _by_cause(result.failed), _SHOWN),
    ]
    if result.failed or left_out:
        lines.append(f"`pdc status {shlex.quote(str(result.path))} --json` lists them all.")
    for title, folder in [
        ("Results", result.path / "joined" if result.stars else None),
        ("FITS files", result.fits),
        ("Outdated results that nothing has replaced", result.outdated),
    ]:
        lines += [f"{title}: {folder}"] if folder else []
    return "\n".join(lines)


def describe_join_status(status: "JoinStatus") -> str:
    """What `pdc status` says of the join."""
    stale = f" ({status.stale:,} stale, since their units have changed)" if status.stale else ""
    advice = "; `pdc join` resumes" if status.pending or status.failed else ""
    return "\n".join(
        [
            *section("Damaged joined stores, to be deleted", status.damaged),
            *section("Failed to join", _by_cause(status.failed)),
            f"Join: {counted(status.done, 'star')} done, {len(status.failed):,} failed, "
            f"{status.pending:,} pending{stale}{advice}.",
        ]
    )


def _by_cause(failed: Mapping[str, str]) -> list[str]:
    stars = defaultdict(list)
    for name, cause in failed.items():
        stars[cause].append(name)
    lines = []
    for cause, names in stars.items():
        more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
        lines.append(f"{', '.join(names[:_SHOWN])}{more}: {cause}")
    return lines
