"""The methods that the accuracy table compares, each run on one unit in memory."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from benchmarks.scores import Output, bridge, empty_rows_allowed, relative, white_noise
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import Flag
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.results import Corrected, Summary
from pdc_dask.datamodels.stars import Grid, Stars
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.inputs.grouping import grid_of, group
from pdc_dask.formats.inputs.lightcurves import read_archive_flux, read_stars
from pdc_dask.formats.inputs.listing import expand
from pdc_dask.formats.inputs.scan import scan
from pdc_dask.formats.inputs.sources import export_name
from pdc_dask.pipeline.spec import UnitSpec
from pdc_dask.pipeline.unit import block_size, correct_unit
from pdc_dask.settings.convert import build_settings

VECTORS = 8
RIDGE = 1e-4  # lightkurve's alpha
SFF_WINDOWS = 20


@dataclass(frozen=True, eq=False)
class Sample:
    """A unit's raw light curves."""

    key: UnitKey
    grid: Grid
    stars: Stars
    archive: Array | None = None  # NASA's flux
    names: tuple[str, ...] = ()  # of the files

    @property
    def crowding(self) -> Array:
        return np.where(self.stars.crowding > 0, self.stars.crowding, 1)

    def without_gaps(self, flux: Array) -> Array:
        """NaN wherever the flags make a gap."""
        return np.where(self.stars.quality & MISSIONS[self.key.mission].gap_bits, np.nan, flux)


def read_samples(folder: Path) -> Iterator[Sample]:
    """Each unit in a folder of archive files."""
    units = group(scan(expand([folder], exclude=None).files).records).units
    if not units:
        raise InputError(f"{folder} holds no usable light curves")
    for unit in units:
        grid, names = grid_of(unit), tuple(export_name(file.source) for file in unit.files)
        stars, archive = read_stars(unit.files, grid), read_archive_flux(unit.files, grid)
        yield Sample(unit.key, grid, stars, archive if np.isfinite(archive).any() else None, names)


def correct_sample(sample: Sample, method: str) -> tuple[Corrected, Summary]:
    """Our whole pipeline, with default settings and no ephemerides."""
    key, stars, size = sample.key, sample.stars, block_size(sample.grid)
    settings = build_settings(method=method)
    spec = UnitSpec(
        key.name, MISSIONS[key.mission], sample.grid, settings, short_cadence=key.is_short_cadence
    )
    blocks = [stars.take(slice(start, start + size)) for start in range(0, len(stars), size)]
    outcome = correct_unit(blocks, spec)
    return Corrected.join(outcome.corrected), outcome.solution.summary


def ours(sample: Sample, method: str) -> Output:
    """One of our methods."""
    corrected, summary = correct_sample(sample, method)
    steps = corrected.flags & Flag.STEP != 0
    return Output(corrected.flux, steps, corrected.trend_err / summary.flux_fraction[:, None])


def least_squares(sample: Sample) -> Output:
    """The baseline: a plain fit of the ensemble's leading singular vectors."""
    flux = relative(sample.without_gaps(sample.stars.flux))
    filled = _centred(flux)
    basis = _basis(filled)
    return _uncrowded(sample, flux - filled @ basis.T @ basis)


def cbv_corrector(sample: Sample) -> Output:
    """lightkurve's CBVCorrector, given the baseline's basis instead of one from the archive."""
    lightkurve = import_lightkurve()
    raw, error = sample.without_gaps(sample.stars.flux).astype(float), sample.stars.flux_err
    basis, time = _basis(_centred(relative(raw))), sample.grid.cadence * sample.grid.cadence_days
    corrected = np.full(raw.shape, np.nan)
    for row, valid in enumerate(np.isfinite(raw) & (error > 0)):
        if valid.sum() > VECTORS + 1:
            curve = lightkurve.LightCurve(
                time=time[valid],
                flux=raw[row, valid],
                flux_err=error[row, valid],
                flux_unit="electron / second",
            )
            corrector = lightkurve.correctors.CBVCorrector(curve, do_not_load_cbvs=True)
            design = lightkurve.DesignMatrix(basis.T[valid])
            fitted = corrector.correct_gaussian_prior(None, None, alpha=RIDGE, ext_dm=design)
            corrected[row, valid] = fitted.flux.value
    return _uncrowded(sample, relative(corrected))


def self_flat_field(sample: Sample) -> Output:
    """lightkurve's SFFCorrector on each star's centroids, with its trend restored."""
    lightkurve, stars = import_lightkurve(), sample.stars
    raw = sample.without_gaps(stars.flux).astype(float)
    places = stars.motion if stars.centroid is None else stars.centroid
    corrected = np.full(raw.shape, np.nan)
    for row, valid in enumerate(np.isfinite(raw + places.sum(axis=1)) & (stars.flux_err > 0)):
        curve = lightkurve.LightCurve(
            time=stars.time[row, valid], flux=raw[row, valid], flux_err=stars.flux_err[row, valid]
        )
        curve["quality"], curve.meta["MISSION"] = stars.quality[row, valid], "K2"
        columns, rows = places[row][:, valid].astype(float)
        fitted = lightkurve.SFFCorrector(curve).correct(
            columns, rows, windows=SFF_WINDOWS, restore_trend=True
        )
        corrected[row, valid] = fitted.flux.value
    return _uncrowded(sample, relative(corrected))


def import_lightkurve() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its optional dependencies
        return import_module("lightkurve")


def _centred(flux: Array) -> Array:
    filled = bridge(flux)
    return filled - filled.mean(axis=1, keepdims=True)


def _basis(filled: Array) -> Array:
    """From the better-correlated half of the stars, each weighted by its noise."""
    filled = filled[white_noise(filled) > 0]
    rank = np.median(np.abs(np.corrcoef(filled)), axis=1)
    chosen = filled[rank >= np.median(rank)]
    return np.linalg.svd(chosen / white_noise(chosen)[:, None], full_matrices=False).Vh[:VECTORS]


@empty_rows_allowed()
def _uncrowded(sample: Sample, residual: Array) -> Output:
    centred = residual - np.nanmedian(residual, axis=1, keepdims=True)
    return Output(1 + centred / sample.crowding[:, None])


CONTENDERS: dict[str, Callable[[Sample], Output]] = {
    "multiscale": partial(ours, method="multiscale"),
    "map": partial(ours, method="map"),
    "least-squares": least_squares,
    "lightkurve": cbv_corrector,
    "solo": partial(ours, method="solo"),
    "ls": partial(ours, method="ls"),
    "sff": self_flat_field,
}
FOR_ENSEMBLES = ("multiscale", "map", "least-squares", "lightkurve")
