"""Step X: take out the neighbours' light, and restore the light that missed the aperture."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.statistics import row_median
from pdc_dask.datamodels.arrays import Array


@dataclass(frozen=True, eq=False)
class ApertureCorrection:
    """Moves a cotrended curve from its median to the star's own level, and stretches it."""

    median: Array  # [star, 1]
    level: Array  # [star, 1]
    stretch: Array  # [star, 1] or [star, cadence]

    def apply(self, flux: Array) -> Array:
        """Correct `flux` in place, and return it."""
        flux -= self.median
        flux *= self.stretch
        flux += self.level
        return flux


def fixed_aperture(median: Array, crowding: Array, fraction: Array) -> ApertureCorrection:
    """The paper's (y - (1 - c) median) / f. Each argument is [star]."""
    columns = (median, median * crowding / fraction, 1 / fraction)
    return ApertureCorrection(*(column.astype(np.float32)[:, None] for column in columns))


def drifting_aperture(
    median: Array, crowding: Array, fraction: Array, baseline: Array, gain: Array | float
) -> ApertureCorrection:
    """The same for a crowding or flux fraction that may change; these are [star, cadence].

    Cotrending has already flattened the drift in the aperture's light, `baseline`, so the paper's
    formula would put it back. Only the stretch may follow the series: it is the star's whole
    flux over what the aperture held of it at that cadence, before cotrending's `gain`.
    """
    centre = median.astype(np.float32)[:, None]
    level = centre * row_median(crowding / fraction)[:, None]
    stretch = 1 / fraction
    stretch = np.where(_varies(fraction), stretch / gain, stretch)
    held = crowding * np.maximum(baseline, 0.05 * centre)
    stretch = np.where(_varies(crowding), level / (held * gain), stretch)
    return ApertureCorrection(centre, level, stretch)


def _varies(series: Array) -> Array:
    return np.ptp(series, axis=1, keepdims=True) > 0
