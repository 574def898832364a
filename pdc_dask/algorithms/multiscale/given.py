"""Vectors that are known beforehand, and that a thin ensemble could not teach well."""

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Timeline
from pdc_dask.algorithms.multiscale.basis import T
from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.algorithms.statistics import fill_linearly
from pdc_dask.model.arrays import Array


def given_vectors(ensemble: Curves, timeline: Timeline, bands: Bands) -> Array:
    """Their cosine transforms, each of unit length: [vector, frequency]."""
    position = (np.arange(bands.length) - bands.start) / (bands.size - 1) * 2 - 1
    vectors = list(np.polynomial.legendre.legvander(position, T.get("poly", 0)).T[1:])
    seen = np.flatnonzero(~ensemble.gaps.all(axis=0))
    for tweak in timeline.tweaks:
        if seen[0] < tweak < seen[-1] and T.get("tweak", 1):
            vectors.append(np.sign(np.arange(bands.length) - bands.start - tweak))
    transform = bands.forward(np.array(vectors, np.float32).reshape(-1, bands.length))
    transform[:, 0] = 0
    return transform / np.linalg.norm(transform, axis=1, keepdims=True)
