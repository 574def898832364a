"""Join a star from units that were corrected in memory, by the steps of `pdc join`."""

from collections.abc import Sequence

import numpy as np

from pdc_dask.api.in_memory import Finished
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.joined import Drifts
from pdc_dask.datamodels.missions import GENERIC
from pdc_dask.formats.joined.curve import JoinedCurve
from pdc_dask.pipeline.join import join_star, measure_drifts, reference_rows
from pdc_dask.version import __version__

_SERIES = ("cadence", "time", "flux", "flux_err", "slow_err", "segment", "quality", "flags")


def joined_curve(
    places: Sequence[tuple[Finished, int]], drifts: dict[Finished, Drifts]
) -> JoinedCurve:
    """One star, from its row in units that follow each other. `drifts` is filled as a cache."""
    mission = places[0][0].ensemble.mission
    target = int(places[0][0].ensemble.stars.target[places[0][1]])
    keys = {unit.key.name: unit.key for unit, _ in places}
    if mission is GENERIC or len(keys) < len(places) or min(k.period for k in keys.values()) < 0:
        raise InputError(
            "a join needs the mission, and one light curve for each quarter, campaign or sector; "
            "state them in `meta`, or use stitch=True"
        )
    for unit, _ in places:
        if unit not in drifts:
            drifts[unit] = measure_drifts(unit.results_of(reference_rows(unit.results.solution)))
    star = join_star(
        target,
        [unit.results_of(np.array([row])) for unit, row in places],
        {unit.key.name: drifts[unit] for unit, _ in places},
    )
    if not star.units:
        raise InputError(
            f"{mission.catalogue} {target} has no joined curve, as it was cotrended in none of "
            "its units; `summary()` says why"
        )

    def first_known(name: str) -> float:
        values = (float(getattr(unit.ensemble.stars, name)[row]) for unit, row in places)
        return next(filter(np.isfinite, values), np.nan)

    return JoinedCurve(
        target,
        mission.name,
        first_known("ra"),
        first_known("dec"),
        first_known("magnitude"),
        Note(star.notes),
        quarter=np.array([keys[name].period for name in star.units], np.int16)[star.unit_index],
        unit=np.array(star.units, object)[star.unit_index],
        _version=__version__,
        **{name: getattr(star, name) for name in _SERIES},
    )
