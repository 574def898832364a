"""Sort lightkurve objects into units: those that one module or camera observed together."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdc_dask.api.from_lightkurve import observed_days
from pdc_dask.api.lightkurve_columns import Columns
from pdc_dask.api.lightkurve_meta import channel_in, mission_of, period_of, target_of
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import GENERIC, Mission
from pdc_dask.formats.focal_plane import module_of
from pdc_dask.formats.inputs.identity import target_at
from pdc_dask.formats.inputs.timetable import cadence_near, usual_step

_SAME_CADENCE = 1.02


@dataclass(frozen=True)
class _Curve:
    index: int
    mission: Mission
    start: float
    stop: float
    cadence_days: float
    period: int | None
    module: int | None
    target: object
    product: str


def sort_into_units(
    curves: Sequence[Any], mission: Mission | None, ids: Sequence[Any] | None
) -> list[tuple[Mission, list[int]]]:
    """Each unit's mission and the places of its light curves, in the order of their first.

    A light curve that does not state its mission, period or channel goes with those that do.
    """
    stated = [mission_of(curve) for curve in curves]
    named = set(stated) - {None}
    if mission and (other := next(iter(named - {mission}), None)):
        raise InputError(f"the light curves are from {other.name}; leave out `mission`")
    usual = mission or (named.pop() if len(named) == 1 else None) or GENERIC
    groups = [[_describe(i, c, stated[i] or usual, ids) for i, c in enumerate(curves)]]
    for split in (
        _by(lambda curve: curve.mission),
        _by_cadence,
        _by_overlap,
        _by(lambda curve: curve.period),
        _by(lambda curve: curve.module),
        _by_product,
    ):
        groups = [part for group in groups for part in split(group)]
    units = [(group[0].mission, sorted(curve.index for curve in group)) for group in groups]
    return sorted(units, key=lambda unit: unit[1])


def star_ids(curves: Sequence[Any], places: Sequence[int], mission: Mission) -> list[int]:
    """Numbers that hold across units. Without one, a star is known by its position, or not."""
    ids = []
    for place in places:
        own = Columns.of(curves[place], f"item {place}")
        ra, dec = own.keyword("RA_OBJ") % 360, own.keyword("DEC_OBJ")
        unnamed = place if np.isnan(ra + dec) else target_at(ra, dec)
        target = target_of(curves[place], mission)
        ids.append(unnamed if target is None else target)
    return ids


def _describe(index: int, curve: Any, mission: Mission, ids: Sequence[Any] | None) -> _Curve:
    target = target_of(curve, mission) if ids is None else ids[index]
    name = f"item {index}" if target is None else f"item {index} ({target})"
    time = observed_days(curve, mission, name)
    step, channel = usual_step(time), channel_in(curve, mission)
    return _Curve(
        index,
        mission,
        float(np.nanmin(time)),
        float(np.nanmax(time)),
        cadence_near(step, mission) or step,
        period_of(curve, mission),
        channel and module_of(mission.name.lower(), channel),
        target,
        f"{Columns.of(curve, name).product.name} {curve.meta.get('AUTHOR')}",
    )


def _by(value_of: Callable[[_Curve], object]) -> Callable[[list[_Curve]], list[list[_Curve]]]:
    def split(curves: list[_Curve]) -> list[list[_Curve]]:
        groups = defaultdict(list)
        for curve in curves:
            groups[value_of(curve)].append(curve)
        return [curves] if len(groups.keys() - {None}) < 2 else list(groups.values())

    return split


def _by_cadence(curves: list[_Curve]) -> list[list[_Curve]]:
    groups: list[list[_Curve]] = []
    for curve in sorted(curves, key=lambda curve: curve.cadence_days):
        if not groups or curve.cadence_days > _SAME_CADENCE * groups[-1][0].cadence_days:
            groups.append([])
        groups[-1].append(curve)
    return groups


def _by_overlap(curves: list[_Curve]) -> list[list[_Curve]]:
    groups: list[list[_Curve]] = []
    reach = -np.inf
    for curve in sorted(curves, key=lambda curve: curve.start):
        if curve.start > reach:
            groups.append([])
        groups[-1].append(curve)
        reach = max(reach, curve.stop)
    return groups


def _by_product(curves: list[_Curve]) -> list[list[_Curve]]:
    """A search often finds a star in several pipelines, and a unit holds it once."""
    targets = [curve.target for curve in curves if curve.target is not None]
    return [curves] if len(set(targets)) == len(targets) else _by(lambda c: c.product)(curves)
