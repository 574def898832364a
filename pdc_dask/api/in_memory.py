"""Run the pipeline on one ensemble in this process."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pdc_dask.api.ensemble import Ensemble
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.joined import UnitResults
from pdc_dask.datamodels.results import Corrected, Model
from pdc_dask.datamodels.stars import Tables
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.results.dataset import as_dataset
from pdc_dask.formats.store.schema import FLUX, VARIABLES
from pdc_dask.formats.store.variables import arrays_of, solution_arrays, unit_attributes
from pdc_dask.pipeline import unit as pipeline
from pdc_dask.pipeline.spec import UnitSpec
from pdc_dask.settings import Settings

# Outside these powers of two, the squares of fluxes and errors could leave float32's range.
_SAFE_EXPONENTS = range(-8, 32)


@dataclass(frozen=True, eq=False)
class Finished:
    """A corrected ensemble: what a unit's store would hold, and what went in."""

    name: str
    ensemble: Ensemble
    results: UnitResults  # of every star, with fluxes divided by a power of two if they need it
    dataset: xr.Dataset  # on the grid, and on the caller's scale of flux

    @property
    def key(self) -> UnitKey:
        return self.results.key

    @property
    def method(self) -> str:
        return self.results.solution.cbvs.method

    def results_of(self, rows: Array) -> UnitResults:
        """With the series of only these stars."""
        return replace(self.results, rows=rows, corrected=self.results.corrected.take(rows))


def correct_ensemble(
    name: str,
    ensemble: Ensemble,
    settings: Settings,
    tables: Tables,
    model: Model | None,
    block_size: int | None,
) -> Finished:
    """The very stages of a run, on blocks of the ensemble."""
    key, grid, mission = ensemble.key, ensemble.grid, ensemble.mission
    stars, scale = ensemble.stars, _flux_scale(ensemble.stars.flux)
    stars = replace(stars, flux=_single(stars.flux, scale), flux_err=_single(stars.flux_err, scale))
    size = block_size or pipeline.block_size(grid)
    blocks = [stars.take(slice(at, at + size)) for at in range(0, len(stars), size)]
    tables = replace(tables, apertures=tables.apertures or ensemble.apertures, masks=ensemble.masks)
    spec = UnitSpec(name, mission, grid, _on_scale(settings, scale), tables, key.is_short_cadence)
    outcome = pipeline.correct_unit(blocks, spec, model=model)
    solution, corrected = outcome.solution, Corrected.join(outcome.corrected)
    arrays = arrays_of(corrected) | solution_arrays(solution, grid)
    for variable in arrays.keys() & VARIABLES.keys():
        if scale != 1 and VARIABLES[variable].unit == FLUX:
            arrays[variable] = arrays[variable].astype(np.float64) * scale
    provenance = {} if model is None else {"guide": model.source}
    attributes = unit_attributes(mission, grid, settings, provenance)
    return Finished(
        name,
        ensemble,
        UnitResults(key, grid, solution, np.arange(len(stars)), corrected),
        as_dataset(arrays, attributes | {"method": solution.cbvs.method}),
    )


def _flux_scale(flux: Array) -> float:
    """A power of two, so that dividing by it loses nothing; 1 for any usual flux."""
    sizes = np.abs(flux[:, :: max(1, flux.shape[1] // 100)])
    sizes = sizes[sizes > 0]
    exponent = int(np.frexp(np.median(sizes))[1]) if sizes.size else 0
    return 1.0 if exponent in _SAFE_EXPONENTS else 2.0 ** (exponent - 10)


def _single(values: Array, scale: float) -> Array:
    with np.errstate(over="ignore"):
        single = (values / scale).astype(np.float32)
    single[np.isinf(single)] = np.nan
    return single


def _on_scale(settings: Settings, scale: float) -> Settings:
    offset = settings.input.flux_offset / scale
    return replace(settings, input=replace(settings.input, flux_offset=offset))
