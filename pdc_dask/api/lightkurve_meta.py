"""What the metadata of lightkurve objects say about their stars and their unit."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pdc_dask.api.ensemble import (
    mission_named,
    target_numbers,
)
from pdc_dask.formats.focal_plane import channel_of, module_of
from pdc_dask.formats.inputs.identity import whole_period
from pdc_dask.model.arrays import Array
from pdc_dask.model.errors import InputError
from pdc_dask.model.missions import MISSIONS, TESS, Mission
from pdc_dask.model.stars import Stars


def shared(values: Sequence[Any], what: str) -> Any:
    """The one value that all light curves have, of those that have any."""
    distinct = set(values) - {None}
    if len(distinct) > 1:
        listed = ", ".join(sorted(str(getattr(value, "name", value)) for value in distinct))
        raise InputError(
            f"the light curves mix {what} ({listed}), which share no trends. Correct each group "
            "on its own, or give the files to pdc_dask.run, which groups them."
        )
    return distinct.pop() if distinct else None


def meta_number(meta: Any, *keywords: str) -> float:
    """The first of these keywords that holds a number; otherwise NaN."""
    values = (meta.get(keyword) for keyword in keywords)
    return next((float(v) for v in values if isinstance(v, int | float | np.number)), np.nan)


def _whole(meta: Any, *keywords: str) -> int | None:
    number = meta_number(meta, *keywords)
    return int(number) if number.is_integer() else None


def mission_of(curve: Any) -> Mission | None:
    """The mission that a light curve names, if it is one that we know."""
    name = str(curve.meta.get("MISSION") or curve.meta.get("TELESCOP"))
    if name.lower() == "kepler" and _whole(curve.meta, "CAMPAIGN") is not None:
        name = "k2"
    return mission_named(name) if name.lower() in MISSIONS else None


def period_of(curve: Any, mission: Mission) -> int | None:
    """The quarter, campaign or sector, with both halves of a campaign under one number."""
    period = _whole(curve.meta, mission.period_keyword)
    return None if period is None else whole_period(mission, period)


def channels_in(curves: Sequence[Any], mission: Mission) -> frozenset[int]:
    """The channels that the light curves name; an error unless they are of one module."""
    channels = set()
    for meta in (curve.meta for curve in curves):
        camera, ccd = _whole(meta, "CAMERA"), _whole(meta, "CCD")
        if mission is TESS and camera and ccd and 1 <= camera <= 4:
            channels.add(channel_of("tess", camera, ccd))
        elif mission is not TESS and (channel := _whole(meta, "CHANNEL")):
            channels.add(channel)
    listed = ", ".join(map(str, sorted(channels)))
    modules = [module_of(mission.name.lower(), channel) for channel in channels]
    shared(modules, "cameras" if mission is TESS else f"channels {listed} of different modules")
    if len(channels) > 1:
        warnings.warn(f"channels {listed} of one module or camera are pooled", stacklevel=4)
    return frozenset(channels)


def targets_of(curves: Sequence[Any], mission: Mission, ids: Any) -> Array:
    """The given ids, or else the light curves' own if all have one."""
    if ids is None:
        ids = [_whole(curve.meta, mission.target_keyword, "TARGETID") for curve in curves]
        ids = None if None in ids else ids
    return target_numbers(ids, len(curves), mission)


def read_catalogue(stars: Stars, star: int, meta: Any, mission: Mission) -> None:
    """Put in one star's position, magnitude and aperture."""
    stars.ra[star] = meta_number(meta, "RA_OBJ", "RA") % 360
    stars.dec[star] = meta_number(meta, "DEC_OBJ", "DEC")
    stars.magnitude[star] = meta_number(meta, mission.magnitude_keyword)
    stars.crowding[star] = meta_number(meta, "CROWDSAP")
    stars.flux_fraction[star] = meta_number(meta, "FLFRCSAP")
