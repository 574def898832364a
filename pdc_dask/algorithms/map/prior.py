"""The prior of each coefficient, from a star's neighbours, and the maximum of its posterior."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.algorithms.cotrending import Curves
from pdc_dask.algorithms.detrending import polynomial_trend
from pdc_dask.algorithms.statistics import row_count, row_spread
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
    variance = (pool.pool_coefficient_err**2).mean(axis=1)
    nodes, kernels = _kernels(pool)
    density = np.tensordot(weights / (1 + variance / max(np.median(variance), 1e-300)), kernels, 1)
    return Prior(nodes, np.log(density + 1e-300))


@lru_cache(maxsize=1)
def _kernels(pool: Pool) -> tuple[Array, Array]:
    """The nodes, and what each star of the pool adds to the densities: [pool, vector, node]."""
    coefficients = pool.pool_coefficients
    centre = np.median(coefficients, axis=0)
    spread = np.maximum(row_spread(coefficients.T), 1e-12)
    bandwidth = (4 / (3 * len(coefficients))) ** 0.2
    distance = (((coefficients - centre) / spread)[:, :, None] - _NODES) / bandwidth
    # Student's t of three degrees: a Gaussian's tails would forbid a star unlike its neighbours.
    return centre[:, None] + spread[:, None] * _NODES, 1 / np.square(1 + distance**2 / 3)


def prior_peak(prior: Prior) -> Peak:
    """The most probable coefficients before the star is looked at."""
    mode = prior.nodes[np.arange(len(prior.nodes)), prior.log_density.argmax(axis=2)]
    return Peak(mode, _width(prior.nodes, prior.log_density, mode))


def prior_goodness(flux: Array, prior_trend: Array, skip: Array) -> Array:
    """How well the prior alone follows each star's broad shape: 1 is well, 0 not at all."""
    fitted = (~skip).astype(np.float32)
    count, cubic = np.maximum(row_count(~skip), 1), polynomial_trend(flux, skip)
    miss = prior_trend - cubic
    miss -= (np.vecdot(miss, fitted) / count).astype(miss.dtype)[:, None]
    departure = np.abs(np.subtract(flux, cubic, out=cubic), out=cubic)
    scatter = np.maximum(np.vecdot(departure, fitted) / count, 1e-12)
    ratio = np.sqrt(np.vecdot(np.square(miss, out=miss), fitted) / count) / scatter
    return np.maximum(1 - (ratio / 10) ** 3, 0)


def posterior_peak(prior: Prior, likelihood: Peak, power: Array) -> Peak:
    """The maximum of a Gaussian likelihood times the prior to the `power` [star]."""
    mode, spacing = np.empty((2, *likelihood.mode.shape))
    log_posterior = power[:, None, None] * prior.log_density
    mean, variance = np.array([likelihood.mode, likelihood.width**2], float)
    _add_likelihood(np.ascontiguousarray(prior.nodes), mean, variance, log_posterior, mode, spacing)
    width = _width(prior.nodes, log_posterior, mode)
    # A likelihood too narrow for the nodes is too narrow for the prior to matter.
    return Peak(mode, np.where(likelihood.width > spacing, width, likelihood.width))


@kernel
def _add_likelihood(
    nodes: Array, mean: Array, variance: Array, log_density: Array, mode: Array, spacing: Array
) -> None:
    """Turn the log prior into the log posterior; find its mode, and the nodes' spacing there."""
    last = nodes.shape[1] - 1
    for star in range(mean.shape[0]):
        for vector in range(mean.shape[1]):
            centre, spread, highest = mean[star, vector], variance[star, vector], -np.inf
            for node in range(last):
                # Between two nodes the log posterior is a parabola; the outer pieces have no end.
                low, high = nodes[vector, node], nodes[vector, node + 1]
                floor, ceiling = low if node else -np.inf, high if node + 1 < last else np.inf
                start = log_density[star, vector, node]
                slope = (log_density[star, vector, node + 1] - start) / (high - low)
                summit = centre + spread * slope
                summit = floor if summit < floor else ceiling if summit > ceiling else summit
                miss = summit - centre
                height = start + slope * (summit - low) - miss * miss / (2 * spread)
                if node == 0 or height > highest:
                    highest, mode[star, vector] = height, summit
                    spacing[star, vector] = ceiling - floor
            for node in range(last + 1):
                miss = nodes[vector, node] - centre
                log_density[star, vector, node] -= miss * miss / (2 * spread)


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
    mass = log_density - log_density.max(axis=2, keepdims=True)
    np.exp(np.maximum(mass, -100, out=mass), out=mass)
    spacing, squared = np.gradient(nodes, axis=1), nodes - mode[:, :, None]
    squared *= squared
    squared *= mass
    return np.sqrt(np.vecdot(squared, spacing) / np.vecdot(mass, spacing))
