"""One star's light curve after each step, rebuilt from its unit's store."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.statistics import cadences, row_median
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Flag
from pdc_dask.datamodels.results import Corrected, Goodness, Summary
from pdc_dask.formats.store.record import StoreRecord
from pdc_dask.formats.store.unit import Store
from pdc_dask.report.archive import read_archive
from pdc_dask.report.unit_data import BINNED_DAYS, flux_unit


@dataclass(frozen=True, eq=False)
class Star:
    """The records hold this star alone, without a star axis. Series are NaN in gaps."""

    record: StoreRecord
    series: Corrected
    summary: Summary
    goodness: Goodness
    basis: Array
    time: Array  # finite in gaps too
    raw: Array
    coarse_trend: Array | None  # about zero; None if the method made no coarse fit
    archive: Array | None  # NASA's flux
    flux_unit: str

    def marked(self, flag: Flag) -> Array:
        """The cadences that have any of these flags."""
        return self.series.flags & flag != 0

    @property
    def bin_width(self) -> int:
        """Cadences in one point of a binned panel."""
        return cadences(BINNED_DAYS, self.record.cadence_days)

    @property
    def cleaned(self) -> Array:
        """Without steps and outliers: what the final fit saw."""
        return np.where(self.marked(Flag.OUTLIER), np.nan, self.raw - self.series.step_correction)

    @property
    def flux_trend_err(self) -> Array:
        """The trend's uncertainty on the scale of the corrected flux, bridged across gaps."""
        series, seen = self.series, ~self.marked(Flag.GAP)
        fraction = series.flux_fraction_series
        error = series.trend_err / (self.summary.flux_fraction if fraction is None else fraction)
        return np.interp(self.time, self.time[seen], error[seen], left=np.nan, right=np.nan)


def median(values: Array) -> float:
    """Of the finite values; NaN if there is none."""
    return float(row_median(values[None])[0])


def load_star(store: Store, row: int) -> Star:
    """Read one row of a store, and that star's input file if it is still there."""
    rows = slice(row, row + 1)
    series, summary, goodness = (
        store.load(Corrected, rows).take(np.array(0)),
        store.load(Summary, rows).take(np.array(0)),
        store.load(Goodness, rows).take(np.array(0)),
    )
    gaps = series.flags & Flag.GAP != 0
    raw = np.where(gaps, np.nan, series.raw_flux)

    time, timed = store.read("spacecraft_time"), np.isfinite(series.time)
    if timed.any():
        time = time + np.interp(time, time[timed], (series.time - time)[timed])

    coarse = median(raw) * (summary.coarse_coefficients @ store.read("coarse_basis"))
    fitted = np.isfinite(coarse).all() and coarse.any()
    files = store.files(rows)
    archive = np.where(gaps, np.nan, read_archive(files, store.grid).flux[0])
    return Star(
        record=store.record,
        series=series,
        summary=summary,
        goodness=goodness,
        basis=store.read("basis"),
        time=time,
        raw=raw,
        coarse_trend=coarse - np.median(coarse) if fitted else None,
        archive=archive if median(archive) > 0 else None,
        flux_unit=flux_unit(files),
    )
