"""K2's roll: a point-spread function moved over the pixels of a fixed aperture."""

import numpy as np
from scipy.special import ndtr

from pdc_dask.datamodels.arrays import Array

_PIXELS = np.arange(-3, 4)
_CORE, _HALO, _HALO_SHARE = 0.55, 1.3, 0.12  # the Gaussians' sigma in pixels
_RADIUS = 1.9
_FLAT_ERROR = 0.005
_EDGE_LOSS = 0.01  # a pixel is this much less sensitive at its edges than in its middle


def light_caught(motion: Array, strength: Array) -> Array:
    """The light in an aperture along `motion` [2, cadence], over its median.

    Three `strength`s of order 1 place the star in its pixel and set the sharpness of its image.
    """
    x, y = np.meshgrid(_PIXELS, _PIXELS, indexing="ij")
    centre = 0.5 * np.tanh(strength[:2])
    inside = np.hypot(x - centre[0], y - centre[1]) < _RADIUS
    # A pattern so fine that, from pixel to pixel and star to star, it is as good as random.
    flat = 1 + 2**0.5 * _FLAT_ERROR * np.sin(1e3 * (x * strength[0] + y * strength[1] + x * y + 1))
    place = motion + centre[:, None]
    edges = np.append(_PIXELS, _PIXELS[-1] + 1)[:, None, None] - 0.5 - place
    caught = np.zeros(motion.shape[1])
    for sigma, share in ((_CORE, 1 - _HALO_SHARE), (_HALO, _HALO_SHARE)):
        columns, rows = np.diff(ndtr(edges / sigma / np.exp(0.1 * strength[2])), axis=0).swapaxes(
            0, 1
        )
        caught += share * np.einsum("it,it->t", columns, (inside * flat) @ rows)
    caught *= 1 + _EDGE_LOSS / 8 * np.cos(2 * np.pi * place).sum(axis=0)
    return caught / np.median(caught)
