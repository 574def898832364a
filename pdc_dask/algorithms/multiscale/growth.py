"""How many vectors: add one wherever the stars' residuals still move together."""

import numpy as np
from scipy.linalg import eigh

from pdc_dask.algorithms.multiscale.basis import T
from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.model.arrays import Array

# A slow trend fills few coefficients and drowns among all of them, so look at nested ranges.
_RANGES = (32, 128, 512, None)
_MARGIN = T.get("margin", 1.1)


def shared_residuals(residual: Array, weight: Array, fitted: int, most: int, bands: Bands) -> Array:
    """Each star's strength in up to `most` new shared signals: [star, signal]."""
    stars = len(residual)
    if most < 1:
        return np.empty((stars, 0))
    white = bands.scale(residual, np.sqrt(weight))
    white[:, 0] = 0
    found = []
    for stop in sorted({min(stop or bands.length, bands.length) for stop in _RANGES}):
        part = white[:, :stop]
        norm = np.maximum(np.linalg.norm(part, axis=1), 1e-20)
        part = part / norm[:, None]
        top = [max(stars - most, 0), stars - 1]
        strengths, directions = eigh(part @ part.T, subset_by_index=top, check_finite=False)
        freedom = max(0.9 * stop - fitted / 2, stop / 3)
        chance = _MARGIN * (1 + np.sqrt(stars / freedom)) ** 2  # Marchenko-Pastur edge
        for strength, direction in zip(strengths, directions.T, strict=True):
            if strength > chance:
                shape = np.zeros((1, bands.length), np.float32)
                shape[0, :stop] = direction @ part
                share = bands.power(shape)[0]
                scale = np.exp(-0.5 * np.log(weight) @ (share / share.sum()))
                found.append((strength / chance, direction, direction * norm * scale))
    chosen, loadings = np.empty((0, stars)), []
    for _, direction, loading in sorted(found, key=lambda signal: -signal[0]):
        novel = direction - (chosen @ direction) @ chosen
        if len(loadings) < most and novel @ novel > 0.6:
            chosen = np.vstack([chosen, novel / np.linalg.norm(novel)])
            loadings.append(loading / np.sqrt(np.mean(loading**2)))
    return np.array(loadings).reshape(-1, stars).T
