"""`pdc fetch`."""

import shlex
from argparse import Namespace

from pdc_dask.api.arguments import as_folder, as_numbers
from pdc_dask.cli.wording import section
from pdc_dask.workflow.fetch.addresses import choose_addresses
from pdc_dask.workflow.fetch.command import describe_plan, fetch_files
from pdc_dask.workflow.fetch.result import FetchResult, describe_size
from pdc_dask.workflow.fetch.wanted import check_wanted
from pdc_dask.workflow.notices import counted
from pdc_dask.workflow.progress import show_progress

_SHOWN = 10
_ENSEMBLE = 20  # fewer stars make a poor basis


def fetch(options: Namespace) -> int:
    """`pdc fetch`."""
    wanted = check_wanted(
        [str(target) for target in options.targets],
        options.neighbours,
        options.mission,
        as_numbers(options.quarter, "--quarter"),
        as_numbers(options.channel, "--channel"),
    )
    out, addresses = as_folder(options.out), choose_addresses(dict(options.address))
    with show_progress(True) as progress:
        result = fetch_files(wanted, out, addresses, options.dry_run, progress)
    print(_describe_dry_run(result) if options.dry_run else _describe(result, options.out))
    return 0 if result.ok else 1


def _describe_dry_run(result: FetchResult) -> str:
    width = max(len(unit.name) for unit in result.units)
    lines = [f"{'unit':<{width}}   files  already here  to download"]
    for unit in result.units:
        size = describe_size(unit.size)
        lines.append(f"{unit.name:<{width}} {unit.files:>7,} {unit.present:>13,}  {size}")
    return "\n".join([*lines, describe_plan(result.units), *_remarks(result)])


def _describe(result: FetchResult, out: str) -> str:
    counts = [f"{counted(len(result.files) - result.reused, 'file')} downloaded"]
    for number, state in [
        (result.reused, "already here"),
        (len(result.failed), "failed"),
        (len(result.pending), "not tried, as the archive seems to be down"),
    ]:
        counts += [f"{number:,} {state}"] if number else []
    lines = [f"{', '.join(counts)}.", *_remarks(result)]
    if result.failed:
        lines.append("The same command fetches what is missing.")
    elif max(unit.files for unit in result.units) < _ENSEMBLE:
        lines.append(
            f"Next: pdc apply MODEL {shlex.quote(out)} --out run, or fetch more neighbours: "
            f"`pdc run` should have {_ENSEMBLE} stars of a channel."
        )
    else:
        lines.append(f"Next: pdc run {shlex.quote(out)} --out run")
    return "\n".join(lines)


def _remarks(result: FetchResult) -> list[str]:
    causes = [f"{name}: {cause}" for name, cause in result.failed.items()]
    return [*section("Notices", result.notices, _SHOWN), *section("Failed", causes, _SHOWN)]
