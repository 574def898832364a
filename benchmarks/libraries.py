"""Time each piece of ours that stands in for a library against that library.

    python -m benchmarks.libraries

A piece is worth keeping only while its ratio is well below 1.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import zarr
from astropy.io import fits
from zarr.codecs import BloscCodec, Crc32cCodec

import pdc_dask
from benchmarks.clones import simulated_unit
from benchmarks.scale import print_table
from pdc_dask.datamodels.results import Corrected, Solution
from pdc_dask.datamodels.units import Unit
from pdc_dask.formats.exports.curves import export_block
from pdc_dask.formats.inputs.lightcurves import read_stars
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.unit import Store, create_store, finish_store, write_block
from pdc_dask.settings import Settings

COLUMNS = ("TIME", "CADENCENO", "SAP_FLUX", "SAP_FLUX_ERR", "SAP_QUALITY")
LOAD_KERNELS = """
import time
from pdc_dask.algorithms import compiled, signatures
{}
import pdc_dask.pipeline.unit
start = time.process_time()
for signature in signatures.signatures_of("multiscale"):
    compiled.compile_for(signature.kernel, signature.types)
print(time.process_time() - start)
"""
NUMBAS_CACHE = "compiled._SharedCache = compiled.FunctionCache"

Pair = tuple[str, float, float]  # what was timed; our seconds; the library's


def cpu_seconds(work: Callable[[Path], object]) -> float:
    """The quicker of two tries, each with an empty folder."""
    seconds = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            work(Path(folder))
            seconds.append(time.process_time() - start)
    return min(seconds)


def fits_files(store: Store) -> Iterator[Pair]:
    files, flux = store.listed_files(), store.read("flux")

    def read(_: Path) -> None:
        for file in files:
            with fits.open(file.source.path) as hdus:
                for name in COLUMNS:
                    np.array(hdus[1].data[name])

    def export(folder: Path) -> None:
        for row, file in enumerate(files):
            with fits.open(file.source.path) as hdus:
                hdus[1].data["PDCSAP_FLUX"] = flux[row]
                hdus.writeto(folder / f"{row}.fits", checksum=True)

    ours = cpu_seconds(lambda _: read_stars(files, store.grid))
    yield "reading FITS, over astropy", ours, cpu_seconds(read)
    ours = cpu_seconds(lambda folder: export_block(store.path, 0, folder))
    yield "writing FITS, over astropy", ours, cpu_seconds(export)


def zarr_store(store: Store) -> Pair:
    unit = Unit(store.record.unit, store.listed_files())
    corrected, solution = store.load(Corrected), store.load(Solution)
    arrays = {name: store.read(name) for name in store.arrays}
    codecs = [BloscCodec(cname="lz4", shuffle="shuffle"), Crc32cCodec()]

    def directly(path: Path) -> None:
        create_store(path, unit, store.grid, Settings(), block_size=len(corrected), fingerprint="")
        write_block(path, 0, corrected)
        finish_store(path, solution)

    def by_library(path: Path) -> None:
        group = zarr.create_group(path)
        for name, values in arrays.items():
            chunks = tuple(max(length, 1) for length in values.shape)
            group.create_array(name, data=values, chunks=chunks, compressors=codecs)

    return "writing a store, over zarr-python", cpu_seconds(directly), cpu_seconds(by_library)


def kernel_cache() -> Pair:
    def seconds(change: str) -> float:
        command = [sys.executable, "-c", LOAD_KERNELS.format(change)]
        with tempfile.TemporaryDirectory() as cache:  # the first try fills it
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            return min(float(subprocess.check_output(command, env=environment)) for _ in range(4))

    return "loading the kernels, over numba's cache", seconds(""), seconds(NUMBAS_CACHE)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=128)
    parser.add_argument("--days", type=float, default=90)
    parser.add_argument("--without-kernels", action="store_true", help="which compile twice")
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        files = simulated_unit(Path(scratch), options.stars, options.days)
        run = pdc_dask.run(files, Path(scratch) / "run", block_size=options.stars)
        store = Store(RunFolder(run.path).store(run.done[0]))
        pairs = [*fits_files(store), zarr_store(store)]
    pairs += [] if options.without_kernels else [kernel_cache()]
    rows = [
        (name, f"{ours:.3f} / {theirs:.3f} s", f"{ours / theirs:.2f}")
        for name, ours, theirs in pairs
    ]
    print_table(f"In place of libraries, {options.stars} stars", "figure | measured | ratio", rows)


if __name__ == "__main__":
    main()
