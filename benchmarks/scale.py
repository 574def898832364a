"""Print how the workflow scales: `python -m benchmarks.scale [SECTION ...]`.

Sections: `planning` (many files), `units` (many small units), `join` (stars of four years), and
`workers` (one worker against two; from that and `join`, a projection of the whole mission). All use
simulated files, about 8 GB at a time, in the temporary folder. Times leave out the start of the
workers. Use an idle machine.
"""

import argparse
import multiprocessing
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

import pdc_dask
from benchmarks.clones import clone_unit, simulated_unit
from pdc_dask.simulation.files import write_channel
from pdc_dask.simulation.years import simulate_years
from pdc_dask.workflow.clusters.base import Placement
from pdc_dask.workflow.clusters.local import local_cluster
from pdc_dask.workflow.execution.work_queue import MOST_UNITS_SPREAD

MISSION_UNITS, MISSION_FILES = 1400, 2_700_000
MB = 1e6


@dataclass
class Cost:
    """What one piece of work took."""

    seconds: float = 0
    driver_cpu: float = 0  # the scheduler's included
    workers_cpu: float = 0
    own_cpu: float = 0  # of the driver's main thread, which builds the graphs
    driver_bytes: int = 0  # peak resident memory
    worker_bytes: int = 0  # the same, of the largest worker
    tasks: int = 0
    bytes_read: int = 0  # by the workers, from any file; counted on Linux only


@contextmanager
def metered(client: Any) -> Iterator[Cost]:
    """Measure this process, its workers and their scheduler."""
    cost, driver, over = Cost(), psutil.Process(), threading.Event()
    workers = driver.children(recursive=True)

    def watch() -> None:
        while True:
            cost.driver_bytes = max(cost.driver_bytes, driver.memory_info().rss)
            cost.worker_bytes = max(cost.worker_bytes, *(w.memory_info().rss for w in workers))
            if over.wait(0.1):
                return

    def counters() -> list[Any]:
        cpu = sum(sum(worker.cpu_times()[:2]) for worker in workers)
        tasks = client.cluster.scheduler.n_tasks
        read = sum(worker.io_counters().read_chars for worker in workers if psutil.LINUX)
        return [time.perf_counter(), time.process_time(), cpu, time.thread_time(), tasks, read]

    watcher, before = threading.Thread(target=watch, daemon=True), counters()
    watcher.start()
    yield cost
    spent = [after - earlier for after, earlier in zip(counters(), before, strict=True)]
    cost.seconds, cost.driver_cpu, cost.workers_cpu, cost.own_cpu, cost.tasks = spent[:-1]
    cost.bytes_read = spent[-1]
    over.set()
    watcher.join()


def time_run(inputs: Sequence[Path], warm_up: Path, workers: int) -> Cost:
    """Correct `inputs` with default settings, once every worker has loaded its kernels."""
    with local_cluster(Placement(workers)) as cluster, tempfile.TemporaryDirectory() as out:
        client = cluster.client
        pdc_dask.run(warm_up, Path(out, "warm"), client=client, block_size=2)
        with metered(client) as cost:
            result = pdc_dask.run(inputs, Path(out, "run"), client=client)
    if len(result.done) != len(inputs):
        raise RuntimeError(f"expected {len(inputs)} units, got {result}")
    return cost


def time_join(inputs: Sequence[Path], out: Path) -> Cost:
    """Join a run of `inputs`, once every worker has loaded its kernels."""
    with local_cluster(Placement(2)) as cluster:
        pdc_dask.run(inputs, out, client=cluster.client)
        pdc_dask.join(out, client=cluster.client)
        shutil.rmtree(out / "joined")
        with metered(cluster.client) as cost:
            result = pdc_dask.join(out, client=cluster.client)
    if not result.ok or result.reused:
        raise RuntimeError(f"expected every star to be joined anew, got {result}")
    return cost


def time_plan(inputs: Path, out: Path, files: int) -> Cost:
    """All that a run does before its first unit starts."""
    from pdc_dask.settings import Settings
    from pdc_dask.workflow.execution.start import executor_for
    from pdc_dask.workflow.options import RunOptions
    from pdc_dask.workflow.planning.dependencies import plan
    from pdc_dask.workflow.planning.discovery import discover
    from pdc_dask.workflow.planning.header_cache import HeaderCache
    from pdc_dask.workflow.planning.inputs import list_inputs
    from pdc_dask.workflow.progress import Progress

    options, quiet = RunOptions([inputs], out, Settings()), Progress()
    out.mkdir(exist_ok=True)
    with local_cluster(Placement(2)) as cluster, metered(cluster.client) as cost:
        listed = list_inputs(options, quiet).files
        placement = Placement(client=cluster.client)
        with executor_for(placement, listed, out, quiet, here=False) as executor:
            found = discover(listed, options.selection, executor, HeaderCache(out), quiet)
            units = plan(found.units, options, options.manifest(), {}, executor)
    if sum(unit.found.stars for unit in units) != files:
        raise RuntimeError(f"the plan lost files: {found.set_aside[:1]}")
    return cost


def in_a_new_process(function: Callable[..., Cost], *arguments: Any) -> Cost:
    """So that no measurement inherits another's memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def print_table(title: str, header: str, rows: Sequence[Sequence[str]]) -> None:
    """As Markdown."""
    print(f"\n### {title}\n\n| {header} |\n|{'---|' * len(rows[0])}")
    print(*(f"| {' | '.join(row)} |" for row in rows), sep="\n", flush=True)


def planning(options: argparse.Namespace, folder: Path) -> None:
    """List, scan and group many files; then again from the cache."""
    stars = -(-options.files // MISSION_UNITS)
    units = options.files // stars
    clone_unit(simulated_unit(folder / "model", stars, days=1), folder / "in", units)
    rows = []
    for name in ("first time", "resumed"):
        cost = in_a_new_process(time_plan, folder / "in", folder / "run", stars * units)
        each = f"{1e3 * cost.seconds / (stars * units):.3f}"
        rows.append([name, f"{cost.seconds:.1f}", each, f"{cost.driver_bytes / MB:.0f}"])
    title = f"Planning {stars * units:,} one-day files in {units:,} units, two workers"
    print_table(title, " | s | ms a file | driver's peak, MB", rows)


def units(options: argparse.Namespace, folder: Path) -> None:
    """Ever more small units."""
    model = simulated_unit(folder / "model", stars=12, days=4)
    clones = clone_unit(model, folder / "in", max(options.units))
    costs = {n: in_a_new_process(time_run, clones[:n], model, 2) for n in sorted(options.units)}
    fewest = min(costs)
    rows = [
        [
            f"{count:,}",
            f"{1e3 * cost.seconds / count:.0f}",
            f"{cost.seconds / count / (costs[fewest].seconds / fewest):.2f}",
            f"{cost.driver_bytes / MB:.0f}",
            f"{cost.worker_bytes / MB:.0f}",
        ]
        for count, cost in costs.items()
    ]
    header = f"units | ms a unit | over that of {fewest} | driver's peak, MB | worker's peak, MB"
    print_table("Small units (12 stars, 4 days), two workers", header, rows)


def join(options: argparse.Namespace, folder: Path) -> None:
    """Join every star's quarters."""
    stars, quarters = options.joined_stars, options.quarters
    files = [
        write_channel(channel, folder / channel.key.name)[0].parent
        for channel in simulate_years(stars, quarters=range(1, 1 + quarters))
    ]
    cost = options.join = in_a_new_process(time_join, files, folder / "run")
    row = [f"{cost.seconds:.1f}", f"{1e3 * cost.workers_cpu / stars:.0f}"]
    row += [f"{cost.bytes_read / stars / MB:.1f}", f"{cost.worker_bytes / MB:.0f}"]
    header = "s | CPU a star, ms | read a star, MB | worker's peak, MB"
    print_table(f"Joining {stars:,} stars of {quarters} quarters, two workers", header, [row])


def workers(options: argparse.Namespace, folder: Path) -> None:
    """Two workers against one, on full units."""
    warm_up = simulated_unit(folder / "warm", stars=16, days=options.days)
    model = simulated_unit(folder / "model", options.stars, options.days)
    clones = clone_unit(model, folder / "in", options.full_units)
    rows, pairs = [], []
    for count in (1, options.full_units):
        one, two = (in_a_new_process(time_run, clones[:count], warm_up, n) for n in (1, 2))
        times = [f"{one.seconds:.1f}", f"{two.seconds:.1f}", f"{one.seconds / two.seconds:.2f}"]
        pairs.append(two)
        rows.append([str(count), *times, f"{two.worker_bytes / MB:.0f}"])
    title = f"Full units ({options.stars:,} stars, {options.days:g} days)"
    print_table(title, "units | one worker, s | two, s | speed-up | peak of either, MB", rows)
    file_bytes = next(model.iterdir()).stat().st_size
    project(*pairs, options.full_units * options.stars, file_bytes)
    if options.join:
        project_join(options.join, options.joined_stars * options.quarters)


def project_join(cost: Cost, files: int) -> None:
    """The mission's join, from that of `files` light curves."""
    scale, rows = MISSION_FILES / files, []
    for cores in (100, 1000):
        computing, driving = cost.workers_cpu * scale / cores, cost.driver_cpu * scale
        reading = cost.bytes_read * scale / max(computing, driving) / 1e9
        rows.append(
            [f"{cores:,}", f"{computing / 60:.1f}", f"{driving / 60:.1f}", f"{reading:.1f}"]
        )
    title = f"PROJECTION of the join, which reads {cost.bytes_read * scale / 1e12:.1f} TB of stores"
    print_table(title, "cores | workers, min | driver, min | reads, GB/s", rows)
    print("\nThis is an upper bound: it scales the work done once for each unit with the stars.")


def project(single: Cost, many: Cost, stars: int, file_bytes: int) -> None:
    """The mission, from the cost of a task in a single unit, and that of `stars` in many."""
    scale, scheduling = MISSION_FILES / stars, single.driver_cpu / single.tasks
    scans, read = MISSION_FILES / 500, max(many.bytes_read, stars * file_bytes) * scale
    rows = []
    for name, spread in [("fit a worker", MOST_UNITS_SPREAD), ("do not", MISSION_UNITS)]:
        tasks = scans + MISSION_UNITS + spread * single.tasks
        driving = many.own_cpu * scale + tasks * scheduling
        for cores in (100, 1000):
            computing = many.workers_cpu * scale * (1 / cores + 1 / MISSION_UNITS)  # and a tail
            seconds = max(computing, driving)
            limit = "the cores" if computing > driving else "the driver and scheduler's one core"
            minutes = [f"{part / 60:.1f}" for part in (computing, driving, seconds)]
            reading = read / seconds / 1e9
            rows.append([name, f"{cores:,}", *minutes, limit, f"{reading:.1f}"])
    header = "units | cores | workers, min | driver, min | total, min | limited by | reads, GB/s"
    title = f"PROJECTION, not a measurement: {MISSION_FILES:,} files, {read / 1e12:.1f} TB read"
    print_table(title, header, rows)
    print(
        f"\nA unit in blocks is {single.tasks:,} tasks, each "
        f"{1e3 * single.workers_cpu / single.tasks:.1f} ms of a worker's CPU and "
        f"{1e3 * scheduling:.2f} ms of the driver's and scheduler's; all but the last units run as "
        "one task if they fit a worker. This leaves out the queue and the network, and assumes "
        "that the file system delivers those reads; if it cannot, that is the limit."
    )


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the chosen sections."""
    sections = {section.__name__: section for section in (planning, units, join, workers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="default: all")
    parser.add_argument("--files", type=int, default=200_200)
    parser.add_argument("--units", type=int, nargs="+", default=[10, 100, MISSION_UNITS])
    parser.add_argument("--full-units", type=int, default=8)
    parser.add_argument("--stars", type=int, default=2000, help="in a full unit")
    parser.add_argument("--days", type=float, default=90, help="of a full unit")
    parser.add_argument("--joined-stars", type=int, default=220)
    parser.add_argument("--quarters", type=int, default=17, help="of a joined star")
    parser.set_defaults(join=None)
    options = parser.parse_args(arguments)
    if not set(options.sections) <= sections.keys():
        parser.error(f"the sections are {', '.join(sections)}")
    for name in (name for name in sections if name in (options.sections or sections)):
        with tempfile.TemporaryDirectory() as folder:
            sections[name](options, Path(folder))


if __name__ == "__main__":
    main()
