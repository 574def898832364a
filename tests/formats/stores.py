"""Stores and runs with made-up results, in which every array is recognisably its own."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pdc_dask.datamodels.flags import Flag
from pdc_dask.datamodels.results import Corrected, Solution
from pdc_dask.datamodels.stars import Grid
from pdc_dask.datamodels.units import Unit
from pdc_dask.formats.exports.curves import export_block
from pdc_dask.formats.inputs.grouping import grid_of, group
from pdc_dask.formats.inputs.lightcurves import read_stars
from pdc_dask.formats.inputs.scan import scan
from pdc_dask.formats.run_folder import Manifest
from pdc_dask.formats.store.schema import VARIABLES
from pdc_dask.formats.store.unit import Store, create_store, finish_store, write_block
from pdc_dask.formats.store.variables import build_record
from pdc_dask.settings import Settings
from pdc_dask.simulation.channel import simulate_channel
from pdc_dask.simulation.files import write_channel

BLOCK_SIZE = 2
STEP_AT, OUTLIER_AT, GAP_AT = 20, 30, 40


@dataclass
class Made:
    path: Path
    unit: Unit
    grid: Grid
    corrected: Corrected
    solution: Solution

    def start(self, provenance=None):
        create_store(
            self.path,
            self.unit,
            self.grid,
            Settings(),
            block_size=BLOCK_SIZE,
            fingerprint="f1",
            provenance=provenance,
        )

    def write_blocks(self, skip=None):
        for index, first in enumerate(range(0, len(self.corrected), BLOCK_SIZE)):
            if index != skip:
                write_block(self.path, index, self.corrected.take(slice(first, first + BLOCK_SIZE)))

    def write(self, provenance=None):
        self.start(provenance)
        self.write_blocks()
        finish_store(self.path, self.solution)
        return self

    def export(self, folder):
        for index in range(Store(self.path).record.blocks):
            export_block(self.path, index, folder)
        return sorted(folder.iterdir())


def simulated_files(folder, stars=3, days=10, **options):
    return write_channel(simulate_channel(stars, days=days, **options), folder)


def make_up(run, files, *, vectors=3, optional=False, method="map", pool_module=False, **given):
    """Results for the files of one unit, not yet written; `given` replaces arrays by name."""
    (unit,) = group(scan([str(file) for file in files]).records, pool_module=pool_module).units
    grid = grid_of(unit)
    stars = read_stars(unit.files, grid)
    sizes = defaultdict(lambda: vectors, star=len(stars), cadence=grid.length)
    random = np.random.default_rng(0)
    values = {
        name: random.uniform(1, 9, [sizes[d] for d in variable.dimensions]).astype(variable.dtype)
        for name, variable in VARIABLES.items()
        if optional or not variable.optional
    }
    flags = np.where(np.isnan(stars.flux), Flag.GAP, 0).astype(np.uint8)
    flags[:, [STEP_AT, OUTLIER_AT, GAP_AT]] |= np.uint8([Flag.STEP, Flag.OUTLIER, Flag.GAP])
    start = np.nanmin(stars.time - stars.time_correction)
    values |= {
        "target": stars.target,
        "time": stars.time,
        "raw_flux": stars.flux,
        "quality": stars.quality,
        "flags": flags,
        "flux": np.where(flags & Flag.GAP, np.nan, 1.5 * stars.flux + values["trend"]),
        "notes": np.zeros(len(stars), np.int32),
        "covered": flags[0] & Flag.GAP == 0,
        "spacecraft_time": start + grid.cadence_days * np.arange(grid.length),
        "method": method,
        "variability_scale": 2.5,
    }
    values |= {name: np.asarray(array) for name, array in given.items()}
    (run / "units").mkdir(parents=True, exist_ok=True)
    Manifest("run", {}, {}).write(run)
    path = run / "units" / f"{unit.key.name}.zarr"
    return Made(
        path, unit, grid, build_record(Corrected, values.get), build_record(Solution, values.get)
    )


def renumbered(made, shift):
    """The same results as the other half of a campaign, `shift` cadences later."""
    key = replace(made.unit.key, part=made.unit.key.part + shift)
    later = made.solution.spacecraft_time + shift * made.grid.cadence_days
    return replace(
        made,
        path=made.path.with_name(f"{key.name}.zarr"),
        unit=replace(made.unit, key=key),
        grid=replace(made.grid, first=made.grid.first + shift),
        solution=replace(made.solution, spacecraft_time=later),
    )
