"""Correct light curves in memory, without Dask."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from pdc_dask.api.arguments import load_settings
from pdc_dask.api.correction import Correction
from pdc_dask.api.corrections import Corrections
from pdc_dask.api.ensemble import Ensemble, mission_named
from pdc_dask.api.from_arrays import (
    from_arrays,
    masks_for,
    set_background,
    set_catalogue,
    set_motion,
    with_apertures,
    with_mask,
)
from pdc_dask.api.from_lightkurve import from_lightkurve, light_curves_in
from pdc_dask.api.in_memory import Finished, correct_ensemble
from pdc_dask.api.lightkurve_units import sort_into_units, star_ids
from pdc_dask.api.models import ModelSources, model_among
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import NOT_COTRENDED
from pdc_dask.datamodels.missions import FULL_DATE, GENERIC, Mission
from pdc_dask.datamodels.results import Model
from pdc_dask.datamodels.stars import Tables
from pdc_dask.formats.inputs.identity import whole_period
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.tables.checks import Observed, check_tables
from pdc_dask.formats.tables.read import read_tables
from pdc_dask.pipeline.checks import check_settings
from pdc_dask.settings import Settings
from pdc_dask.settings.convert import build_settings


def correct(
    flux: Any,
    time: Any = None,
    *,
    flux_err: Any = None,
    quality: Any = None,
    cadence: Any = None,
    ids: Any = None,
    ra: Any = None,
    dec: Any = None,
    magnitude: Any = None,
    crowding: Any = None,
    flux_fraction: Any = None,
    motion: Any = None,
    background: Any = None,
    mission: str | None = None,
    period: int | None = None,
    channel: int | None = None,
    method: str | None = None,
    settings: Mapping[str, Any] | StrPath | None = None,
    transits: Any = None,
    ancillary: Any = None,
    apertures: Any = None,
    cadence_mask: Any = None,
    model: Any = None,
    block_size: int | None = None,
) -> Correction | Corrections:
    """Correct light curves in memory, each with those that one detector observed with it.

    The numbers are those of `run` on the same light curves. The input is never modified.

    Parameters
    ----------
    flux : lightkurve collection, list or light curve; or array [star, cadence]
        Raw flux on any positive scale, NaN or masked where missing. Arrays are one ensemble.
        lightkurve objects may mix periods, channels, cadences and pipelines. Their pipeline's
        column of raw flux is used, such as `sap_flux`, or `flux` where there is none. They bring
        their own times, errors and flags; the other keywords override their metadata.
    time : array [cadence] or [star, cadence], or astropy Time
        Days, increasing, and regular but for holes.
    flux_err, quality : array [cadence] or [star, cadence], optional
        Uncertainties, and the mission's flags. Without a mission, every non-zero flag is a gap.
    cadence : array [cadence], optional
        The mission's cadence numbers.
    ids : sequence, optional
        A number or a name such as "KIC 757450" for each star; by default 0, 1, 2 and so on.
    ra, dec, magnitude : array [star], optional
        Degrees and magnitudes, from which a star's neighbours inform its prior.
    crowding, flux_fraction : float, or array [star] or [star, cadence], optional
        The target's share of the flux, and the share of its light that the aperture caught.
    motion : array [2, cadence] or [star, 2, cadence], optional
        Image motion in pixels, for the methods that use a star's own: "solo" and "ls".
    background : array [cadence] or [star, cadence], optional
        The sky background on any scale, for the method "solo".
    mission : {"Kepler", "K2", "TESS"}, optional
        Gives the meaning of `quality` and the zero of `time`.
    period, channel : int, optional
        Quarter, campaign or sector, and channel (TESS: 4 * (camera - 1) + CCD), for `model`.
    method : {"multiscale", "solo", "map", "ls"}, optional
        Short for the setting `cotrend.method`.
    settings : mapping or path, optional
        Nested or dotted, or a TOML file. They change the defaults, or those of `model`.
    transits, ancillary, apertures : path, table or mapping of columns, optional
        Ephemerides to protect; engineering series for the method "ls"; crowding and flux fraction
        against time.
    cadence_mask : bool array [cadence] or [star, cadence], or a list of masks, optional
        As in lightkurve, True where a sample may steer the fit. The others are corrected too.
    model : path, Run, result of `correct`, lightkurve basis vectors, or a list of these, optional
        Its basis stands in for an ensemble. A path is a finished run, a unit's store, or CBV
        files. Unless the model is one `Correction`, plain arrays need `mission`, `period`,
        `channel` and `cadence`.
    block_size : int, optional
        Stars corrected at a time. It changes the memory used, not the result.

    Returns
    -------
    Correction
        For one ensemble, with a warning if any star could not be cotrended.
    Corrections
        For lightkurve objects of several.

    Raises
    ------
    InputError
        If the input is malformed or irregularly sampled.
    ThinEnsembleError
        If there is no `model`, and no star is usable or too few are for the method "map".

    Notes
    -----
    Sampling is irregular if a step is over a tenth of a cadence from a whole number of them. After
    a hole of over 30 cadences it may resume at any phase. With a `mission`, times are its days,
    full Julian dates or an astropy Time. `crowding` and `flux_fraction` may also be [cadence].
    Results are float32, or float64 if the flux is too large or small for that.

    lightkurve objects are aligned on `cadenceno`, or on time if that is missing or made up. Their
    times are converted as a file's are, and come back so. Good rows that lightkurve's quality mask
    dropped (TESS's 512, K2's 16384) are read from the file and fitted too; if it is gone, there is
    a warning. So there is if `flux` was changed beside its raw column by more than normalising.
    Curves that are stitched, binned or folded, or have only a detrended flux, are refused. Where a
    star has several curves in a period, the result's `star` takes the archive's, at the longest
    cadence.

    Examples
    --------
    >>> import numpy as np
    >>> import pdc_dask
    >>> random = np.random.default_rng(0)
    >>> time = np.arange(1000) / 48
    >>> drift = random.uniform(0.005, 0.02, (30, 1)) * np.exp(-time / 5)
    >>> flux = 1e4 * (1 + drift + random.normal(0, 1e-4, drift.shape))
    >>> result = pdc_dask.correct(flux, time)
    >>> bool(np.median(result.flux.std(axis=1) / flux.std(axis=1)) < 0.1)
    True
    """
    sources = ModelSources(model)
    chosen = build_settings(load_settings(settings, sources.settings()), method=method)
    sources.require_method(chosen)
    for name, number in (("period", period), ("channel", channel), ("block_size", block_size)):
        lowest = 0 if name == "period" else 1
        if number is not None and not (isinstance(number, Integral) and number >= lowest):
            raise InputError(f"{name} must be a whole number from {lowest} up, not {number!r}")
    named = None if mission is None else mission_named(mission)
    series = {"flux_err": flux_err, "quality": quality, "cadence": cadence}
    flux = list(flux) if isinstance(flux, Iterator) else flux
    if (curves := light_curves_in(flux)) is None:
        ensemble = from_arrays(flux, time, named or GENERIC, ids=ids, **series)
        units = [(ensemble, list(range(len(ensemble.stars))))]
    elif all(value is None for value in (time, *series.values())):
        units = _units_of(curves, named, ids, channel)
    else:
        raise InputError("lightkurve objects bring their own time, flux_err, quality and cadence")
    if len(units) > 1 and any(value is not None for value in (period, motion, background)):
        raise InputError("period, motion and background are for light curves of one unit")
    count = sum(len(places) for _, places in units)
    given = {"ra": ra, "dec": dec, "magnitude": magnitude}
    given |= {"crowding": crowding, "flux_fraction": flux_fraction}
    masks = None if cadence_mask is None else masks_for(cadence_mask, count)
    ensembles = []
    for ensemble, places in units:
        own = given if len(units) == 1 else _share_of(given, places, count)
        set_catalogue(ensemble, ra=own["ra"], dec=own["dec"], magnitude=own["magnitude"])
        if motion is not None:
            set_motion(ensemble, motion)
        if background is not None:
            set_background(ensemble, background)
        ready = with_apertures(
            _placed(ensemble, period, channel),
            crowding=own["crowding"],
            flux_fraction=own["flux_fraction"],
        )
        ensembles.append(ready if masks is None else with_mask(ready, [masks[n] for n in places]))
    tables = _tables(ensembles, transits, ancillary, apertures)
    finished = _correct_units(ensembles, chosen, tables, sources, block_size)
    if len(finished) == 1:
        return Correction(finished[0])
    rows = {
        place: (unit, row)
        for unit, (_, places) in zip(finished, units, strict=True)
        for row, place in enumerate(places)
    }
    return Corrections([rows[place] for place in range(count)])


def _units_of(
    curves: Sequence[Any], mission: Mission | None, ids: Any, channel: int | None
) -> list[tuple[Ensemble, list[int]]]:
    """Each ensemble, and the places of its light curves among all."""
    if ids is not None and len(ids := np.atleast_1d(np.asarray(ids, object))) != len(curves):
        raise InputError(f"there are {ids.size} ids for {len(curves)} light curves")
    units, ensembles = sort_into_units(curves, mission, ids), []
    for its_mission, places in units:
        own = None if ids is None else [ids[place] for place in places]
        if own is None and len(units) > 1:
            own = star_ids(curves, places, its_mission)
        ensemble = from_lightkurve([curves[place] for place in places], its_mission, own, channel)
        ensembles.append((ensemble, places))
    return ensembles


def _share_of(given: Mapping[str, Any], places: list[int], count: int) -> dict[str, Any]:
    """One unit's part of the values that were given for each of `count` light curves."""
    share = dict(given)
    for name, values in given.items():
        if np.ndim(values):
            if np.shape(values) != (count,):
                raise InputError(f"{name} must have one value for each of {count} light curves")
            share[name] = np.asanyarray(values)[places]
        elif values is not None:
            share[name] = np.asanyarray(values).repeat(len(places))
    return share


def _placed(ensemble: Ensemble, period: int | None, channel: int | None) -> Ensemble:
    if period is not None:
        ensemble = replace(ensemble, period=whole_period(ensemble.mission, period))
    return ensemble if channel is None else replace(ensemble, channels=frozenset([channel]))


def _tables(ensembles: Sequence[Ensemble], transits: Any, ancillary: Any, apertures: Any) -> Tables:
    generic = [ensemble for ensemble in ensembles if ensemble.mission is GENERIC]
    tables = read_tables(transits, ancillary, apertures, any_scale=len(generic) == len(ensembles))
    epochs = [one.epoch for ephemerides in tables.transits.values() for one in ephemerides]
    for ensemble in generic:
        in_full = np.nanmax(ensemble.stars.time) > FULL_DATE
        if any((epoch > FULL_DATE) != in_full for epoch in epochs):
            raise InputError(
                "of `time` and the transits' epochs, only one is a full Julian date. "
                "Give both on one scale, or name the `mission`."
            )
    if tables.apertures and any(ensemble.apertures for ensemble in ensembles):
        raise InputError("give series of crowding and flux fraction as arrays or a table, not both")
    return tables


def _correct_units(
    ensembles: Sequence[Ensemble],
    settings: Settings,
    tables: Tables,
    sources: ModelSources,
    block_size: int | None,
) -> list[Finished]:
    models: list[Model | None] = [
        sources.model_for(unit) if sources else None for unit in ensembles
    ]
    keys = [ensemble.key for ensemble in ensembles]
    check_settings(settings, keys, [model.cbvs.method for model in models if model])
    observed = [
        Observed(e.mission, e.stars.target.tolist(), (np.nanmin(time), np.nanmax(time)))
        for e in ensembles
        for time in [e.stars.time]
    ]
    check_tables(
        tables, settings, observed, not sources and any(key.is_short_cadence for key in keys)
    )
    names, done = _names(ensembles), dict[int, Finished]()
    for at in sorted(range(len(keys)), key=lambda at: keys[at].is_short_cadence):
        model = models[at]
        if model is None and keys[at].is_short_cadence and ensembles[at].has_cadence_numbers:
            with suppress(InputError):  # as in a run, long cadence serves short if it is there
                model = model_among(list(done.values()), ensembles[at])
        done[at] = correct_ensemble(names[at], ensembles[at], settings, tables, model, block_size)
    notes = np.concatenate([unit.results.solution.summary.notes for unit in done.values()])
    if left := np.count_nonzero(notes & int(NOT_COTRENDED)):
        message = f"{left} of {len(notes)} stars still hold their trends; `summary()` says why"
        warnings.warn(message, stacklevel=3)
    return [done[at] for at in range(len(keys))]


def _names(ensembles: Sequence[Ensemble]) -> list[str]:
    """A run's names for the units; one that repeats is numbered from its second time."""
    names, seen = [], Counter[str]()
    for ensemble in ensembles:
        is_placed = ensemble.mission is not GENERIC and ensemble.period is not None
        name = ensemble.key.name if is_placed else "the ensemble"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names
