"""Time whole runs against reading the same files, and the correction step by step.

    python -m benchmarks.speed [--files FOLDER] [--baseline CHECKOUT] [--sections A,B]

The sections are run, read, cpu, small, first, cadences and export; and, if named, memory and large.

Every figure is a ratio measured in this one run. Keep the machine otherwise idle.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from scipy import fft, linalg, ndimage
from threadpoolctl import threadpool_limits

import pdc_dask
from benchmarks.clones import simulated_unit, tess_unit
from benchmarks.contenders import RIDGE, VECTORS, Sample, read_samples
from benchmarks.scale import in_a_new_process, print_table, time_run
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.unit import Store
from pdc_dask.pipeline.spec import UnitSpec
from pdc_dask.pipeline.unit import block_size, correct_unit
from pdc_dask.settings.convert import build_settings
from pdc_dask.workflow.execution.graph import evaluate
from pdc_dask.workflow.export.writers import export_graph

METHODS = ("multiscale", "map")
YARDSTICK = """
import pathlib, sys
import numpy as np
from astropy.io import fits
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    with fits.open(path) as hdus:
        table = hdus[1].data
        for name in ("TIME", "CADENCENO", "SAP_FLUX", "SAP_FLUX_ERR", "SAP_QUALITY"):
            np.array(table[name])
"""
DEPENDENCIES = (
    "import numpy, scipy.fft, scipy.linalg, scipy.ndimage, numba, pywt, zarr, distributed, "
    "astropy.io.fits, rich.progress"
)
STEPS = {
    "I-II gaps": ("prepare", "block_statistics", "build_context"),
    "III coarse cotrending": ("coarse_members", "learn coarse", "cotrend_coarsely"),
    "IV-VI steps, events, outliers": ("step_responses", "judge_steps", "condition"),
    "VII basis and prior": ("members", "learn"),
    "VII-X fit, gap filling, aperture; own goodness": ("finish",),
}
Row = tuple[str, str, str, str]


@dataclass(frozen=True)
class Process:
    seconds: float
    peak_bytes: int  # of the largest process of its tree


def timed(*command: object, repeats: int = 1, watch: bool = False, **environment: str) -> Process:
    """The quickest of several whole processes, from start to exit."""
    best, peak = np.inf, 0
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
            words, start = [sys.executable, *map(str, command)], time.perf_counter()
            process = psutil.Popen(
                words, cwd=scratch, env=os.environ | environment, stdout=log, stderr=log
            )
            while watch and process.poll() is None:
                with suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    peak = max(peak, *(member.memory_info().rss for member in family))
                time.sleep(0.05)
            if process.wait():
                log.seek(0)
                raise RuntimeError(f"{words} failed:\n{log.read().decode()}")
            best = min(best, time.perf_counter() - start)
    return Process(best, peak)


def pdc_run(files: Path, *flags: str, **options: Any) -> Process:
    return timed("-m", "pdc_dask", "run", files, "--out", "run", "--workers", 2, *flags, **options)


def ratio(figure: str, ours: float, theirs: float, unit: str, target: float) -> Row:
    return figure, f"{ours:.2f} / {theirs:.2f} {unit}", f"{ours / theirs:.2f}", f"{target}"


def whole_runs(files: Path, repeats: int) -> Iterator[Row]:
    yardstick = timed("-c", YARDSTICK, files, repeats=repeats).seconds
    for flags, target in (((), 0.35), (("--fits",), 0.45)):
        for method in METHODS:
            seconds = pdc_run(files, "--method", method, *flags, repeats=repeats).seconds
            name = " ".join(["pdc run --method", method, *flags])
            yield ratio(f"`{name}` over reading with astropy", seconds, yardstick, "s", target)


def stage_times(sample: Sample, method: str) -> Counter[str]:
    """CPU seconds of each stage of the pipeline, in memory."""
    spent: Counter[str] = Counter()

    def call(stage: Callable[..., Any], *arguments: Any) -> Any:
        start = time.process_time()
        result = stage(*arguments)
        spent[stage.__name__ + " coarse" * (arguments[-1] is True)] += time.process_time() - start
        return result

    stars, size = sample.stars, block_size(sample.grid)
    spec = UnitSpec(
        "benchmark", MISSIONS[sample.key.mission], sample.grid, build_settings(method=method)
    )
    blocks = [stars.take(slice(at, at + size)) for at in range(0, len(stars), size)]
    correct_unit(blocks[:1], spec)  # loads the kernels
    correct_unit(blocks, spec, call=call)
    return spent


def lightkurve_seconds(files: Path, count: int = 60) -> float:
    """CPU time for CBVCorrector to fit one star that has been read, given its basis."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its optional dependencies
        import lightkurve

        seconds = []
        for path in sorted(files.iterdir())[:count]:
            curve = lightkurve.read(path, flux_column="sap_flux").remove_nans()
            shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(curve)), VECTORS)
            design, start = lightkurve.DesignMatrix(shapes[:, 1:]), time.process_time()
            corrector = lightkurve.correctors.CBVCorrector(curve, do_not_load_cbvs=True)
            corrector.correct_gaussian_prior(None, None, alpha=RIDGE, ext_dm=design)
            seconds.append(time.process_time() - start)
    return float(np.median(seconds))


def floor_seconds(sample: Sample) -> float:
    """One pass each of what any method needs: correlation, basis, transform, fit, median."""
    flux, start = np.nan_to_num(sample.stars.flux), time.process_time()
    flux /= flux.max(axis=1, keepdims=True)
    gram, half = flux @ flux.T, len(flux) // 2
    basis = (
        linalg.eigh(gram[:half, :half], subset_by_index=[half - VECTORS, half - 1])[1].T
        @ flux[:half]
    )
    fft.rfft(flux, fft.next_fast_len(flux.shape[1], real=True))
    for row in flux - flux @ np.linalg.pinv(basis) @ basis:
        ndimage.median_filter(row, 145)
    return time.process_time() - start


def cpu_a_star(files: Path) -> Iterator[Row]:
    (sample,) = read_samples(files)
    to_ms = 1e3 / len(sample.stars)
    with threadpool_limits(1):
        spent = [stage_times(sample, method) for method in METHODS]
        theirs, floor = 1e3 * lightkurve_seconds(files), to_ms * floor_seconds(sample)
    totals = [to_ms * sum(times.values()) for times in spent]
    steps = {
        step: [to_ms * sum(t[name] for name in names) for t in spent]
        for step, names in STEPS.items()
    }
    steps["XI correlation goodness, gathering"] = totals - np.sum(list(steps.values()), axis=0)
    steps |= {"whole correction": totals, "numerical floor": [floor] * 2}
    steps["lightkurve's fit alone"] = [theirs] * 2
    rows = [(step, *(f"{ms:.2f}" for ms in times)) for step, times in steps.items()]
    print_table("CPU time a star, ms", " | ".join(["step", *METHODS]), rows)
    for method, total in zip(METHODS, totals, strict=True):
        yield ratio(f"CPU a star, `{method}` over lightkurve's fit", total, theirs, "ms", 0.3)
        yield ratio(f"CPU a star, `{method}` over the numerical floor", total, floor, "ms", 5)


def bytes_read(files: Path, small: Path) -> Iterator[Row]:
    """All that the workers read counts, not only the inputs."""
    size = sum(file.stat().st_size for file in files.iterdir())
    if read := in_a_new_process(time_run, [files], small, 2).bytes_read:
        yield ratio("bytes read, over the inputs' size", read / 1e6, size / 1e6, "MB", 1.1)


def small_unit(small: Path) -> Iterator[Row]:
    imports = timed("-c", DEPENDENCIES, repeats=3).seconds
    seconds = timed("-m", "pdc_dask", "run", small, "--out", "run", repeats=3).seconds
    yield ratio("50 stars over importing the dependencies", seconds, imports, "s", 1.1)


def first_run(small: Path, baseline: Path | None) -> Iterator[Row]:
    def added(**environment: str) -> float:
        with tempfile.TemporaryDirectory() as cache:
            command = "-m", "pdc_dask", "run", small, "--out", "run"
            cold, warm = (timed(*command, NUMBA_CACHE_DIR=cache, **environment) for _ in range(2))
        return cold.seconds - warm.seconds

    figure = "time that the first run adds"
    if baseline is None:
        yield figure, f"{added():.1f} s", "", "half of --baseline's"
    else:
        theirs = added(PYTHONPATH=str(baseline.resolve()))
        yield ratio(f"{figure}, over the baseline's", added(), theirs, "s", 0.5)


def many_cadences(folder: Path, small: Path, stars: int, days: float) -> Iterator[Row]:
    fast, slow = (
        in_a_new_process(time_run, [tess_unit(folder / "tess", stars, days, seconds)], small, 2)
        for seconds in (20, 200)
    )
    shutil.rmtree(folder / "tess")
    times = (1e3 * cost.seconds / stars for cost in (fast, slow))
    yield ratio("time a star, TESS at 20 s over 200 s", *times, "ms", 13)
    peak = max(fast.worker_bytes, fast.driver_bytes)
    yield f"largest process, {stars} stars at 20 s", "", f"{peak / 1e9:.2f} GB", "2 GB"


def exports(folder: Path, stars: int) -> Iterator[Row]:
    """Of short light curves, beside which any cost that grows with the unit stands out."""

    place = folder / "exports"

    def ms_a_star(count: int, times: int) -> float:
        files = simulated_unit(place, count, days=5)
        run = pdc_dask.run(files, place / "run", workers=2)
        store = RunFolder(run.path).store(run.done[0])
        start = time.process_time()
        for copy in range(times):
            evaluate(export_graph(store, Store(store).record.blocks, place / f"out{copy}").calls)
        seconds = time.process_time() - start
        shutil.rmtree(place)
        return 1e3 * seconds / (count * times)

    figure = f"CPU to export a star, {10 * stars:,} stars over {stars:,}"
    # Both write as many bytes: the first few are cheaper, as they reuse the system's freed pages.
    usual = ms_a_star(stars, 10)
    yield ratio(figure, ms_a_star(10 * stars, 1), usual, "ms", 1.2)


def memory(folder: Path, stars: int, days: float) -> Iterator[Row]:
    peak = pdc_run(simulated_unit(folder / "sized", stars, days), "--fits", watch=True).peak_bytes
    yield f"largest process, {stars:,} stars", "", f"{peak / 1e9:.2f} GB", "2 GB"


def large_unit(folder: Path, files: Path, stars: int, days: float) -> Iterator[Row]:
    large = pdc_run(simulated_unit(folder / "sized", 10 * stars, days)).seconds
    yield ratio(f"{10 * stars:,} stars over {stars:,}", large, pdc_run(files).seconds, "s", 13)


def heavy_imports(folder: Path) -> Iterator[Row]:
    run = folder / "status"
    command = [sys.executable, "-X", "importtime", "-m", "pdc_dask"]
    small = simulated_unit(folder / "tiny", 20, 10)
    subprocess.run([*command, "run", small, "--out", run], check=True, capture_output=True)
    for words in (["--help"], ["status", str(run)]):
        log = subprocess.run([*command, *words], check=True, capture_output=True, text=True).stderr
        loaded = {line.split("|")[-1].strip() for line in log.splitlines()}
        heavy = loaded & {"scipy", "dask", "distributed", "matplotlib"}
        yield (
            f"scipy, Dask or matplotlib in `pdc {words[0]}`",
            "",
            ", ".join(heavy) or "none",
            "none",
        )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=Path, help="one unit's files; by default, simulated ones")
    parser.add_argument("--stars", type=int, default=2500)
    parser.add_argument("--days", type=float, default=97)
    parser.add_argument("--repeats", type=int, default=1, help="of the section run")
    parser.add_argument("--tess-stars", type=int, default=100)
    parser.add_argument("--tess-days", type=float, default=27)
    parser.add_argument("--baseline", type=Path, help="a checkout to compare the first run with")
    parser.add_argument("--sections", default="run,read,cpu,small,first,cadences,export")
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rows = list(heavy_imports(folder))  # also fills the cache of compiled kernels
        small = simulated_unit(folder / "small", 50, options.days)
        timed("-m", "pdc_dask", "run", small, "--out", "run", "--method", "map")  # and its kernels

        @cache
        def files() -> Path:
            given = options.files or simulated_unit(folder / "unit", options.stars, options.days)
            return given.resolve()

        sections = {
            "run": lambda: whole_runs(files(), options.repeats),
            "small": lambda: small_unit(small),
            "first": lambda: first_run(small, options.baseline),
            "memory": lambda: memory(folder, options.stars * 7 // 5, options.days),
            "large": lambda: large_unit(folder, files(), options.stars, options.days),
            "read": lambda: bytes_read(files(), small),
            "cadences": lambda: many_cadences(folder, small, options.tess_stars, options.tess_days),
            "export": lambda: exports(folder, options.stars),
            "cpu": lambda: cpu_a_star(files()),
        }
        if not set(chosen := options.sections.split(",")) <= sections.keys():
            parser.error(f"the sections are {', '.join(sections)}")
        rows += [row for name in sections if name in chosen for row in sections[name]()]
    print_table(f"Speed on {os.cpu_count()} cores", "figure | measured | result | target", rows)


if __name__ == "__main__":
    main()
