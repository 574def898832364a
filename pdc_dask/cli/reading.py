"""The subcommands that change no result."""

import json
from argparse import Namespace
from dataclasses import asdict

from pdc_dask.cli.joining import describe_join_status, join_status
from pdc_dask.cli.wording import describe_status
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.settings import Settings
from pdc_dask.settings.convert import as_toml


def status(options: Namespace) -> int:
    """`pdc status`."""
    run = RunFolder(options.run)
    state, join = run.status(verify=options.verify), join_status(run, options.verify)
    done = set(state.done)
    stars = {
        name: {
            "total": record.stars,
            "not_cotrended": record.summary.not_cotrended,
            "not_corrected": record.summary.not_corrected,
        }
        for name, record in run.stored().items()
        if name in done
    }
    if options.json:
        whole = asdict(state) | {"stars": stars} | ({"join": asdict(join)} if join else {})
        print(json.dumps(whole, indent=1))
    else:
        print(describe_status(state, stars))
        if join:
            print(describe_join_status(join))
    return 1 if state.failed or (join and (join.failed or join.damaged)) else 0


def report(options: Namespace) -> int:
    """`pdc report`."""
    from pdc_dask.report.html import write_report

    print(write_report(options.run))
    return 0


def plot(options: Namespace) -> int:
    """`pdc plot`."""
    from pdc_dask.report.star import plot_plain, plot_star

    chosen = options.run, str(options.target), options.out
    window = {"time_range": options.time, "phase_range": options.phase}
    window |= {"period": options.fold, "epoch": options.epoch}
    if options.plain or any(value is not None for value in window.values()):
        print(plot_plain(*chosen, unit=options.unit, **window))
    else:
        print(*plot_star(*chosen, unit=options.unit), sep="\n")
    return 0


def view(options: Namespace) -> int:
    """`pdc view`."""
    from pdc_dask.report.viewer.launch import view_run

    view_run(options.run, options.target, port=options.port, browser=not options.no_browser)
    return 0


def config(_: Namespace) -> int:
    """`pdc config`."""
    print(as_toml(Settings()).rstrip())
    return 0
