"""The step filter: a matched filter under each star's own spectrum, judged against the ensemble."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.algorithms.noise.spectrum import NoiseModel
from pdc_dask.algorithms.statistics import MAD_TO_SIGMA, row_median, row_spread, running_sum
from pdc_dask.datamodels.arrays import Array, Record

# Slower signals are discounted, which keeps the response local and free of leftover trend.
_REACH_DAYS = 4.0


@dataclass(frozen=True, eq=False)
class EnsembleResponse(Record):
    """What the step filter gives for an ordinary star at each cadence."""

    centre: Array
    scale: Array  # at least 1

    @classmethod
    def neutral(cls, size: int) -> "EnsembleResponse":
        return cls(np.zeros(size, np.float32), np.ones(size, np.float32))


@lru_cache(maxsize=8)
def local_discount(bands: Bands, cadence_days: float) -> Array:
    """Multiplies a spectrum so that only what happens within a few days counts as evidence."""
    return 1 + (bands.periods(cadence_days) / _REACH_DAYS) ** 2


def whitened_score(model: NoiseModel, bands: Bands, cadence_days: float) -> Array:
    """The residual times its inverse covariance: any template's match is its sum against this."""
    weight = 1 / (model.spectrum * local_discount(bands, cadence_days))
    weight /= weight.max(axis=1, keepdims=True)
    return bands.inverse(bands.scale(model.transform, weight), overwrite=True)


def summed_score(model: NoiseModel, bands: Bands, cadence_days: float) -> Array:
    """The sum of `whitened_score` before each cadence, and after the last."""
    summed = running_sum(whitened_score(model, bands, cadence_days))
    return summed[:, bands.start : bands.start + bands.size + 1].copy()


def step_response(summed: Array, missing: Array) -> Array:
    """Evidence, in sigma, that the flux drops just before each cadence, from `summed_score`."""
    response, stride = summed[:, :-1], max(1, missing.shape[1] // 500)
    scale = MAD_TO_SIGMA * row_median(np.abs(response[:, ::stride]), missing[:, ::stride])
    return response / np.fmax(scale, np.float32(1e-20))[:, None]


def judge_ensemble(responses: Array) -> EnsembleResponse:
    """The centre and spread over stars, kept only where they exceed their own sampling noise."""
    by_cadence = np.ascontiguousarray(responses.T)
    centre, spread = row_median(by_cadence), row_spread(by_cadence)
    doubt = 2.5 / len(responses) ** 0.5
    centre = np.sign(centre) * np.maximum(np.abs(centre) - doubt, 0)
    return EnsembleResponse(centre.astype(np.float32), np.maximum(spread - doubt, 1).astype("f4"))
