"""Correct one ensemble in memory, without Dask."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from pdc_dask.api.arguments import as_folder, load_settings, require_method_of, settings_of_model
from pdc_dask.api.correction import Correction
from pdc_dask.api.ensemble import Ensemble, mission_named
from pdc_dask.api.from_arrays import (
    from_arrays,
    set_background,
    set_catalogue,
    set_motion,
    with_apertures,
)
from pdc_dask.api.from_lightkurve import from_lightkurve, light_curves_in
from pdc_dask.formats.focal_plane import module_of
from pdc_dask.formats.guides.find import find_guide
from pdc_dask.formats.inputs.identity import whole_period
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.results.dataset import as_dataset
from pdc_dask.formats.store.schema import FLUX, VARIABLES
from pdc_dask.formats.store.variables import arrays_of, solution_arrays, unit_attributes
from pdc_dask.formats.tables.aids import read_aids
from pdc_dask.formats.tables.checks import Observed, check_aids
from pdc_dask.model.arrays import Array
from pdc_dask.model.errors import InputError
from pdc_dask.model.flags import NOT_COTRENDED
from pdc_dask.model.missions import FULL_DATE, GENERIC
from pdc_dask.model.results import Corrected, Guide
from pdc_dask.model.stars import Aids
from pdc_dask.model.units import UnitKey
from pdc_dask.pipeline import unit as pipeline
from pdc_dask.pipeline.checks import check_settings
from pdc_dask.pipeline.job import Job
from pdc_dask.settings import Settings
from pdc_dask.settings.convert import build_settings

# Outside these powers of two, the squares of fluxes and errors could leave float32's range.
_SAFE_EXPONENTS = range(-8, 32)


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
    model: StrPath | None = None,
    block_size: int | None = None,
) -> Correction:
    """Correct one ensemble in memory: stars that one detector observed together.

    The numbers are those of `run` on the same light curves. The input is never modified.

    Parameters
    ----------
    flux : lightkurve collection, list or light curve; or array [star, cadence]
        Raw flux on any positive scale, NaN or masked where missing. Of lightkurve objects the
        `sap_flux` column is used, or `flux` where there is none. They bring their own times,
        errors, flags and cadence numbers; the other keywords override their metadata.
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
    model : path, optional
        A finished run, a unit's store, or CBV files. Its basis stands in for an ensemble, so one
        star is enough. Plain arrays then need `mission`, `period`, `channel` and `cadence`.
    block_size : int, optional
        Stars corrected at a time. It changes the memory used, not the result.

    Returns
    -------
    Correction
        With a warning if any star could not be cotrended.

    Raises
    ------
    InputError
        If the input is malformed, irregularly sampled, or of several periods or modules.
    ThinEnsembleError
        If too few stars are usable, and there is no `model`.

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
    model = None if model is None else as_folder(model)
    inherited = None if model is None else settings_of_model(model)
    chosen = build_settings(load_settings(settings, inherited), method=method)
    if model is not None:
        require_method_of(model, chosen)
    for name, number in (("period", period), ("channel", channel), ("block_size", block_size)):
        lowest = 0 if name == "period" else 1
        if number is not None and not (isinstance(number, Integral) and number >= lowest):
            raise InputError(f"{name} must be a whole number from {lowest} up, not {number!r}")
    named = None if mission is None else mission_named(mission)
    series = {"flux_err": flux_err, "quality": quality, "cadence": cadence}
    flux = list(flux) if isinstance(flux, Iterator) else flux
    if (curves := light_curves_in(flux)) is None:
        ensemble = from_arrays(flux, time, named or GENERIC, ids=ids, **series)
    elif all(value is None for value in (time, *series.values())):
        ensemble = from_lightkurve(curves, named, ids)
    else:
        raise InputError("lightkurve objects bring their own time, flux_err, quality and cadence")
    set_catalogue(ensemble, ra=ra, dec=dec, magnitude=magnitude)
    if motion is not None:
        set_motion(ensemble, motion)
    if background is not None:
        set_background(ensemble, background)
    ensemble = with_apertures(ensemble, crowding=crowding, flux_fraction=flux_fraction)
    key = _key(ensemble, period, channel)
    guide = None if model is None else _guide(model, ensemble, key)
    check_settings(chosen, [key], [guide.model.method] if guide else ())
    aids = _aids(ensemble, transits, ancillary, apertures)
    days = (np.nanmin(ensemble.stars.time), np.nanmax(ensemble.stars.time))
    observed = Observed(ensemble.mission, ensemble.stars.target.tolist(), days)
    check_aids(aids, chosen, [observed], key.is_short_cadence and not guide)
    job = Job("the ensemble", ensemble.mission, ensemble.grid, chosen, aids, key.is_short_cadence)
    return _correct(ensemble, job, guide, block_size or pipeline.block_size(ensemble.grid))


def _key(ensemble: Ensemble, period: int | None, channel: int | None) -> UnitKey:
    """The ensemble as a unit, with period -1 and module 0 where they are unknown."""
    mission, grid = ensemble.mission.name.lower(), ensemble.grid
    channels = sorted([channel] if channel else ensemble.channels) or [0]
    period = ensemble.period if period is None else whole_period(ensemble.mission, period)
    return UnitKey(
        mission,
        -1 if period is None else int(period),
        module_of(mission, channels[0]),
        int(channels[0]) if len(channels) == 1 else 0,
        round(grid.cadence_days * 86400),
        grid.first if period in ensemble.mission.split_periods else 0,
    )


def _guide(model: StrPath, ensemble: Ensemble, key: UnitKey) -> Guide:
    known = {
        "mission": ensemble.mission is not GENERIC,
        "period": key.period >= 0,
        "channel": key.module > 0,
        "cadence": ensemble.has_cadence_numbers,
    }
    if not all(known.values()):
        missing = ", ".join(name for name, is_known in known.items() if not is_known)
        raise InputError(
            "a model is chosen by mission, period and channel, and joined on cadence numbers; "
            f"these light curves lack a valid {missing}"
        )
    return find_guide(model, key, targets=ensemble.stars.target.tolist())


def _aids(ensemble: Ensemble, transits: Any, ancillary: Any, apertures: Any) -> Aids:
    is_generic = ensemble.mission is GENERIC
    aids = read_aids(transits, ancillary, apertures, any_scale=is_generic)
    epochs = [one.epoch for ephemerides in aids.transits.values() for one in ephemerides]
    in_full = np.nanmax(ensemble.stars.time) > FULL_DATE
    if is_generic and any((epoch > FULL_DATE) != in_full for epoch in epochs):
        raise InputError(
            "of `time` and the transits' epochs, only one is a full Julian date. "
            "Give both on one scale, or name the `mission`."
        )
    if aids.apertures and ensemble.apertures:
        raise InputError("give series of crowding and flux fraction as arrays or a table, not both")
    return replace(aids, apertures=aids.apertures or ensemble.apertures)


def _correct(ensemble: Ensemble, job: Job, guide: Guide | None, block_size: int) -> Correction:
    stars, scale = ensemble.stars, _flux_scale(ensemble.stars.flux)
    stars = replace(stars, flux=_single(stars.flux, scale), flux_err=_single(stars.flux_err, scale))
    blocks = [stars.take(slice(at, at + block_size)) for at in range(0, len(stars), block_size)]
    scaled_job = replace(job, settings=_on_scale(job.settings, scale))
    outcome = pipeline.correct_unit(blocks, scaled_job, guide=guide)
    solution = outcome.solution
    arrays = arrays_of(Corrected.join(outcome.corrected)) | solution_arrays(solution, job.grid)
    for name in arrays.keys() & VARIABLES.keys():
        if scale != 1 and VARIABLES[name].unit == FLUX:
            arrays[name] = arrays[name].astype(np.float64) * scale
    provenance = {} if guide is None else {"guide": guide.source}
    attributes = unit_attributes(job.mission, job.grid, job.settings, provenance)
    if left := np.count_nonzero(solution.summary.notes & int(NOT_COTRENDED)):
        message = f"{left} of {len(stars)} stars still hold their trends; `summary()` says why"
        warnings.warn(message, stacklevel=3)
    return Correction(as_dataset(arrays, attributes | {"method": solution.model.method}), ensemble)


def _flux_scale(flux: Array) -> float:
    """A power of two, so that dividing by it loses nothing; 1 for any usual flux."""
    sizes = np.abs(flux[:, :: max(1, flux.shape[1] // 100)])
    sizes = sizes[sizes > 0]
    exponent = int(np.frexp(np.median(sizes))[1]) if sizes.size else 0
    return 1.0 if exponent in _SAFE_EXPONENTS else 2.0 ** (exponent - 10)


def _single(values: Array, scale: float) -> Array:
    with np.errstate(over="ignore"):
        single = (values / scale).astype(np.float32)
    single[np.isinf(single)] = np.nan
    return single


def _on_scale(settings: Settings, scale: float) -> Settings:
    offset = settings.input.flux_offset / scale
    return replace(settings, input=replace(settings.input, flux_offset=offset))
