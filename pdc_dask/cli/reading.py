"""The subcommands that change no result."""

import json
from argparse import Namespace
from dataclasses import asdict

from pdc_dask.cli.wording import describe_status
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.settings import Settings
from pdc_dask.settings.convert import as_toml


def status(options: Namespace) -> int:
    """`pdc status`."""
    state = RunFolder(options.run).status()
    print(json.dumps(asdict(state), indent=1) if options.json else describe_status(state))
    return 1 if state.failed else 0


def report(options: Namespace) -> int:
    """`pdc report`."""
    from pdc_dask.report.html import write_report

    print(write_report(options.run))
    return 0


def plot(options: Namespace) -> int:
    """`pdc plot`."""
    from pdc_dask.report.star import plot_star

    print(*plot_star(options.run, options.target, options.out, unit=options.unit), sep="\n")
    return 0


def config(_: Namespace) -> int:
    """`pdc config`."""
    print(as_toml(Settings()).rstrip())
    return 0
