"""The subcommands that write light curves."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from pdc_dask.api.arguments import as_folder, load_settings, require_method_of, settings_of_model
from pdc_dask.cli.wording import describe_export, describe_preview, describe_result, next_commands
from pdc_dask.datamodels.errors import OutputError
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.input_list import listed_files
from pdc_dask.settings import Settings
from pdc_dask.settings.convert import build_settings
from pdc_dask.workflow.clusters.base import Placement
from pdc_dask.workflow.folder.manifest import existing_run
from pdc_dask.workflow.options import RunOptions, Selection, tables_if_any
from pdc_dask.workflow.progress import show_progress
from pdc_dask.workflow.run.command import correct_inputs

_DEMO_STARS = 200
_REPEATED = (
    *("method", "pool", "config", "quarter", "channel", "transits", "ancillary", "apertures"),
    *("block_size", "workers", "scheduler", "cluster", "wait"),
    *("tls_ca_file", "tls_cert", "tls_key"),
)


def run(options: Namespace) -> int:
    """`pdc run`."""
    base = load_settings(options.config)
    settings = build_settings(base, method=options.method, assignments=options.set)
    return _correct(options, settings, None, options.pool, options.ancillary)


def apply(options: Namespace) -> int:
    """`pdc apply`."""
    model = as_folder(options.model)
    base = load_settings(options.config, settings_of_model(model))
    settings = build_settings(base, assignments=options.set)
    require_method_of(model, settings)
    return _correct(options, settings, model, "channel", None)


def export(options: Namespace) -> int:
    """`pdc export`."""
    folder, out = RunFolder(options.run), as_folder(options.out)

    from pdc_dask.workflow.export.command import export_run

    with show_progress(True) as progress:
        result = export_run(folder, out, placement_of(options), progress)
    print(describe_export(result, out))
    return 1 if result.failed else 0


def simulate(options: Namespace) -> int:
    """`pdc simulate`."""
    out = as_folder(options.out)
    place = {"mission": options.mission, "period": options.quarter, "channel": options.channel}
    _simulate(out, options.stars, seed=options.seed, **place)
    print(f"Correct them with: pdc run {shlex.quote(str(out / 'fits'))} --out RUN")
    return 0


def demo(options: Namespace) -> int:
    """`pdc demo`."""
    out = as_folder(options.out)
    simulated = out / "demo-input"
    earlier = existing_run(out)
    if earlier is not None and not _is_demo(earlier, simulated):
        raise OutputError(f"{out} is a run of other data. Choose another folder with --out.")
    _simulate(simulated, _DEMO_STARS)
    run_options = RunOptions(
        [simulated / "fits"], out, Settings(), fits=True, overwrite=True, flags=()
    )
    status = _execute(run_options, options.out)

    from pdc_dask.report.html import write_report

    print(f"Open the report: {write_report(out)}")
    return status


def _is_demo(run: RunFolder, simulated: Path) -> bool:
    """Whether a run holds only the demo's stars, so that the demo replaces all it overwrites."""
    stored = run.stored()
    folders = {
        Path(file.source.path).parts[-3:-1]
        for name in stored
        for file in listed_files(run.store(name))
    }
    is_alike = all(record.stars <= _DEMO_STARS for record in stored.values()) and len(stored) <= 1
    return simulated.is_dir() and is_alike and folders <= {(simulated.name, "fits")}


def _simulate(out: Path, stars: int, **options: Any) -> None:
    from pdc_dask.simulation.channel import simulate_channel
    from pdc_dask.simulation.files import write_channel

    files = write_channel(simulate_channel(stars, **options), out)
    print(f"Simulated {len(files)} light curves in {out / 'fits'}; their truth is beside it.")


def _correct(
    options: Namespace, settings: Settings, model: Path | None, pool: str, ancillary: str | None
) -> int:
    run_options = RunOptions(
        options.inputs,
        as_folder(options.out),
        settings,
        tables=tables_if_any(options.transits, ancillary, options.apertures),
        selection=Selection(options.quarter, options.channel, pool),
        model_path=model,
        fits=options.fits,
        overwrite=options.overwrite,
        block_size=options.block_size,
        flags=_flags_to_repeat(options),
    )
    if not options.dry_run:
        return _execute(run_options, options.out, placement_of(options))

    from pdc_dask.workflow.run.dry_run import dry_run

    with show_progress(True) as progress:
        planned = dry_run(run_options, placement_of(options), progress)
    print(describe_preview(planned))
    return 0


def _flags_to_repeat(options: Namespace) -> list[str]:
    """The flags of this command that one with more inputs needs too."""
    given, flags = vars(options).copy(), []
    if given.get("pool") == "module":
        given["channel"] = None  # the stars left out may be those of the module's other channels
    else:
        given["pool"] = None
    for name in ("quarter", "channel"):
        given[name] = given[name] and ",".join(map(str, given[name]))
    for name in _REPEATED:
        if given.get(name):
            flags += [f"--{name.replace('_', '-')}", str(given[name])]
    return flags + [word for assignment in options.set for word in ("--set", assignment)]


def _execute(run_options: RunOptions, name: str, placement: Placement | None = None) -> int:
    with show_progress(True) as progress:
        result = correct_inputs(run_options, placement or Placement(), progress)
    print(describe_result(result, run_options.fits))
    if result.done:
        print(next_commands(RunFolder(result.path), name))
    return 0 if result.ok else 1


def placement_of(options: Namespace) -> Placement:
    """Where the flags say to run."""
    return Placement(
        workers=options.workers,
        scheduler=options.scheduler,
        profile=options.cluster,
        tls_ca_file=options.tls_ca_file,
        tls_cert=options.tls_cert,
        tls_key=options.tls_key,
        dashboard=options.dashboard,
        wait=options.wait,
    )
