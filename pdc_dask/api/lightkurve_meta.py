"""What the metadata of lightkurve objects say about their stars and their unit."""

from typing import Any

import numpy as np

from pdc_dask.api.ensemble import (
    mission_named,
)
from pdc_dask.datamodels.missions import MISSIONS, TESS, Mission
from pdc_dask.formats.focal_plane import KEPLER_MODULES, channel_of
from pdc_dask.formats.inputs.identity import whole_period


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


def channel_in(curve: Any, mission: Mission) -> int | None:
    """The channel that a light curve, or a table of basis vectors, names."""
    names = ("CAMERA", "CCD") if mission is TESS else ("MODULE", "OUTPUT")
    if mission is not TESS and (channel := _whole(curve.meta, "CHANNEL")):
        return channel
    module, output = (_whole(curve.meta, name) for name in names)
    if module and output and module in (range(1, 5) if mission is TESS else KEPLER_MODULES):
        return channel_of(mission.name.lower(), module, output)
    return None


def target_of(curve: Any, mission: Mission) -> int | None:
    """The star's number, if the light curve has one."""
    return _whole(curve.meta, mission.target_keyword, "TARGETID")
