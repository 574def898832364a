"""How many vectors: add one wherever the stars' residuals still move together."""

from itertools import pairwise

import numpy as np
from scipy.linalg import eigh

from pdc_dask.algorithms.noise.bands import Bands
from pdc_dask.datamodels.arrays import Array

# A slow trend fills few coefficients and would drown among all of them, so look at nested ranges.
_RANGES = (32, 128, 512)
_OBSERVED = 0.9  # about this share of the coefficients is not gaps or padding
_MARGIN = 1.02
_MOST_OF_TWO = 0.85  # a signal that lies more than this in two stars is theirs
_TWIN_RANGES, _TWIN_CORRELATION, _LEAST_OTHERS = (64, 256, 1024), 0.5, 8
_NOVELTY = 0.6  # a signal found in two ranges counts once


def shared_residuals(residual: Array, weight: Array, fitted: int, most: int, bands: Bands) -> Array:
    """Each star's strength in up to `most` new shared signals: [star, signal].

    A signal is an eigenvector of the whitened residuals' correlation that stands above the
    Marchenko-Pastur edge, the largest eigenvalue that independent stars would give.
    """
    stars = len(residual)
    if most < 1:
        return np.empty((stars, 0))
    white = bands.scale(residual, np.sqrt(weight))
    white[:, 0] = 0
    found = []
    for stop in [*(stop for stop in _RANGES if stop < bands.length), bands.length]:
        # A star that the basis has used up is left small; scaling it up would fake a correlation.
        part = white[:, :stop]
        norm = np.sqrt(np.maximum(np.vecdot(part, part), _OBSERVED * stop))
        part = part / norm[:, None]
        freedom = max(_OBSERVED * stop - fitted / 2, stop / 3)
        edge = _MARGIN * (1 + np.sqrt((stars - fitted) / freedom)) ** 2
        for strength, direction in zip(*_strongest(part, most, edge), strict=True):
            if np.sort(direction**2)[-2:].sum() < _MOST_OF_TWO:
                power = bands.power(np.pad(direction @ part, (0, bands.length - stop))[None])[0]
                scatter = np.exp(-0.5 * np.log(weight) @ (power / power.sum()))
                found.append((strength / edge, direction, direction * norm * scatter))

    chosen, loadings = np.empty((0, stars)), np.empty((0, stars))
    for _, direction, loading in sorted(found, key=lambda signal: -signal[0]):
        novel = direction - (chosen @ direction) @ chosen
        if len(chosen) < most and novel @ novel > _NOVELTY:
            chosen = np.vstack([chosen, novel / np.linalg.norm(novel)])
            loadings = np.vstack([loadings, loading / np.sqrt(np.mean(loading**2))])
    return loadings.T


def _strongest(rows: Array, most: int, least: float) -> tuple[Array, Array]:
    """Up to `most` eigenvalues of `rows @ rows.T` above `least`, and their vectors as rows."""
    is_tall = len(rows) > rows.shape[1]  # then the other product is smaller
    gram = rows.T @ rows if is_tall else rows @ rows.T
    top = [max(len(gram) - most, 0), len(gram) - 1]
    strengths, vectors = eigh(gram, subset_by_index=top, check_finite=False)
    strengths, vectors = strengths[strengths > least], vectors.T[strengths > least]
    return strengths, vectors @ rows.T / np.sqrt(strengths)[:, None] if is_tall else vectors


def find_twins(transform: Array, weight: Array, bands: Bands) -> Array:
    """Stars that share a signal with one or two others and no more, as blended stars do.

    Leaving each out in turn would not protect them: its twin would erase it.
    """
    white, twins = bands.scale(transform, np.sqrt(weight)), np.zeros(len(transform), bool)
    edges = [*(edge for edge in _TWIN_RANGES if 2 * edge < bands.length), bands.length]
    for start, stop in pairwise(edges):
        part = white[:, start:stop]
        part = part / np.maximum(np.linalg.norm(part, axis=1, keepdims=True), 1e-20)
        third, _, best = np.sort(np.abs(part @ part.T), axis=1)[:, -4:-1].T
        twins |= (best > _TWIN_CORRELATION) & (third < best / 2)
    return twins & (np.count_nonzero(~twins) >= _LEAST_OTHERS)
