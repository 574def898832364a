"""The prior of each coefficient, from a star's neighbours, and the maximum of its posterior."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.cotrending import Curves
from pdc_dask.algorithms.detrending import polynomial_trend
from pdc_dask.algorithms.statistics import row_spread
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.results import Pool

# Where densities are tabulated, in units of the pool's spread: finely near its centre.
_NODES = np.sinh(np.linspace(-6, 6, 193))
# No neighbour counts as nearer than this share of the field, or it would be the whole prior.
_SOFTENING = 0.05


@dataclass(frozen=True, eq=False)
class Prior:
    """Each star's density for each coefficient; its logarithm is linear between the nodes."""

    nodes: Array  # [vector, node]
    log_density: Array  # [star, vector, node]


@dataclass(frozen=True, eq=False)
class Peak:
    """The maximum of each density and the root mean square distance from it, [star, vector]."""

    mode: Array
    width: Array


def neighbour_weights(block: Curves, pool: Pool, magnitude_weight: float) -> Array:
    """Inverse squared distances [star, pool] in RA, Dec and magnitude; zero for the star itself.

    A coordinate that a star lacks is ignored. One that a neighbour lacks puts it a field away.
    """
    angles = np.radians(pool.pool_ra[np.isfinite(pool.pool_ra)])
    opposite = np.degrees(np.arctan2(np.sin(angles).sum(), np.cos(angles).sum())) + 180
    squared = np.full((len(block), len(pool)), _SOFTENING**2)
    for ours, theirs, weight in (
        ((block.ra - opposite) % 360, (pool.pool_ra - opposite) % 360, 1.0),
        (block.dec, pool.pool_dec, 1.0),
        (block.magnitude, pool.pool_magnitude, magnitude_weight),
    ):
        known = theirs[np.isfinite(theirs)]
        extent = np.ptp(np.percentile(known, [10, 90])) if len(known) else 0
        if extent > 0:
            offset = (ours[:, None] - theirs) * (weight / extent)
            offset[:, np.isnan(theirs)] = weight
            offset[np.isnan(ours)] = 0
            squared += offset**2
    return (block.target[:, None] != pool.pool_target) / squared


def neighbour_prior(weights: Array, pool: Pool) -> Prior:
    """A kernel density of the pool's coefficients, for each row of weights [star, pool].

    A restless neighbour counts less: its coefficients are partly its own variability.
    """
    coefficients, variance = pool.pool_coefficients, (pool.pool_coefficient_err**2).mean(axis=1)
    weights = weights / (1 + variance / max(np.median(variance), 1e-300))
    centre = np.median(coefficients, axis=0)
    spread = np.maximum(row_spread(coefficients.T), 1e-12)
    bandwidth = (4 / (3 * len(coefficients))) ** 0.2
    distance = (((coefficients - centre) / spread)[:, :, None] - _NODES) / bandwidth
    # Student's t of three degrees: a Gaussian's tails would forbid a star unlike its neighbours.
    kernels = 1 / np.square(1 + distance**2 / 3)
    density = np.tensordot(weights, kernels, 1)
    return Prior(centre[:, None] + spread[:, None] * _NODES, np.log(density + 1e-300))


def prior_peak(prior: Prior) -> Peak:
    """The most probable coefficients before the star is looked at."""
    mode = prior.nodes[np.arange(len(prior.nodes)), prior.log_density.argmax(axis=2)]
    return Peak(mode, _width(prior.nodes, prior.log_density, mode))


def prior_goodness(flux: Array, prior_trend: Array, skip: Array) -> Array:
    """How well the prior alone follows each star's broad shape: 1 is well, 0 not at all."""
    fitted = (~skip).astype(np.float32)
    fitted /= np.maximum(fitted.sum(axis=1, keepdims=True), 1)
    cubic = polynomial_trend(flux, skip)
    miss = prior_trend - cubic
    miss -= np.vecdot(miss, fitted)[:, None]
    scatter = np.maximum(np.vecdot(np.abs(flux - cubic), fitted), 1e-12)
    ratio = np.sqrt(np.vecdot(miss * miss, fitted), dtype=float) / scatter
    return np.maximum(1 - (ratio / 10) ** 3, 0)


def posterior_peak(prior: Prior, likelihood: Peak, power: Array) -> Peak:
    """The maximum of a Gaussian likelihood times the prior to the `power` [star]."""
    mean, variance = likelihood.mode[:, :, None], likelihood.width[:, :, None] ** 2
    log_prior = power[:, None, None] * prior.log_density
    low, high = prior.nodes[:, :-1], prior.nodes[:, 1:]
    slope = np.diff(log_prior) / (high - low)
    # Between two nodes the log posterior is a parabola; the outermost pieces have no end.
    floor, ceiling = low.copy(), high.copy()
    floor[:, 0], ceiling[:, -1] = -np.inf, np.inf
    summit = np.clip(mean + variance * slope, floor, ceiling)
    height = log_prior[:, :, :-1] + slope * (summit - low) - (summit - mean) ** 2 / (2 * variance)
    best = height.argmax(axis=2)[:, :, None]
    mode = np.take_along_axis(summit, best, 2)[:, :, 0]
    width = _width(prior.nodes, log_prior - (prior.nodes - mean) ** 2 / (2 * variance), mode)
    # A likelihood too narrow for the nodes is too narrow for the prior to matter.
    spacing = np.take_along_axis((ceiling - floor)[None], best, 2)[:, :, 0]
    return Peak(mode, np.where(likelihood.width > spacing, width, likelihood.width))


def couple(likelihood: Peak, covariance: Array, posterior: Peak) -> tuple[Array, Array]:
    """The joint maximum and its covariance, given each coefficient's own `posterior`.

    Each prior is replaced by the Gaussian that has the same effect on its coefficient. That
    changes nothing unless the likelihood's `covariance` ties coefficients together, as it does
    for a star that is seen for part of the time.
    """
    scale = likelihood.width
    correlation = covariance / (scale[:, :, None] * scale[:, None])
    narrowing = (scale / posterior.width) ** 2
    precision = np.maximum(narrowing - 1, 0)
    pull = (1 + precision) * (posterior.mode - likelihood.mode) / scale
    identity = np.eye(scale.shape[1])
    joint = np.linalg.solve(identity + correlation * precision[:, None], correlation)
    # A prior that disagrees with the star leaves the posterior wider than the likelihood.
    widths = np.maximum(scale, posterior.width)
    mode = likelihood.mode + scale * np.vecdot(joint, pull[:, None])
    return mode, joint * widths[:, :, None] * widths[:, None]


def _width(nodes: Array, log_density: Array, mode: Array) -> Array:
    relative = np.maximum(log_density - log_density.max(axis=2, keepdims=True), -100)
    mass = np.exp(relative) * np.gradient(nodes, axis=1)
    return np.sqrt(np.vecdot(mass, (nodes - mode[:, :, None]) ** 2) / mass.sum(axis=2))
