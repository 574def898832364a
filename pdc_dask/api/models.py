"""Find each unit's model in whatever `correct` is given as `model`."""

import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pdc_dask.api.arguments import as_folder, require_method, settings_of_model
from pdc_dask.api.ensemble import Ensemble, mission_days, numbers
from pdc_dask.api.in_memory import Finished
from pdc_dask.api.lightkurve_meta import channel_in, mission_of, period_of
from pdc_dask.api.results import Results
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import GENERIC
from pdc_dask.datamodels.results import Model
from pdc_dask.formats.models.cbv import CbvLabel, model_of_vectors, require_label
from pdc_dask.formats.models.find import WITHOUT_BASIS, choose_unit, find_model, no_basis
from pdc_dask.pipeline.model_grid import same_cadence
from pdc_dask.settings import Settings

_IN_MEMORY = "the model"


class ModelSources:
    """Paths, runs, results in memory and lightkurve's basis vectors. The first that serves does."""

    def __init__(self, given: Any) -> None:
        items = given if isinstance(given, list | tuple) else [given]
        self._sources = [_as_source(item) for item in items if item is not None]
        if given is not None and not self._sources:
            raise InputError("`model` is an empty list; give a model, or leave it out")

    def __bool__(self) -> bool:
        return bool(self._sources)

    def settings(self) -> Mapping[str, Any] | None:
        """What the first was made with, so that a star comes out as it would have inside it."""
        return _settings_of(self._sources[0]) if self._sources else None

    def require_method(self, settings: Settings) -> None:
        """Refuse a method that would ignore a model, or that one would overrule."""
        for source in self._sources:
            name = f"the model {source}" if isinstance(source, Path) else _IN_MEMORY
            require_method(name, _settings_of(source), settings)

    def model_for(self, ensemble: Ensemble) -> Model:
        """The model for an ensemble; an InputError, with each source's reason, if there is none."""
        reasons = []
        for source in self._sources:
            try:
                if isinstance(source, Results):
                    return _from_memory(source._finished, ensemble)
                _require_identity(ensemble)
                if isinstance(source, Path):
                    return find_model(source, ensemble.key, targets=ensemble.stars.target.tolist())
                return _from_vectors(source, ensemble)
            except InputError as error:
                reasons.append(str(error))
        raise InputError("\n".join(dict.fromkeys(reasons)))


def model_among(units: Sequence[Finished], ensemble: Ensemble) -> Model:
    """The model of the unit that has the ensemble's period and channel."""
    by_key = {unit.key: unit for unit in reversed(units)}
    offers = {
        key: (range(unit.ensemble.grid.first, unit.ensemble.grid.cadence[-1] + 1), unit.method)
        for key, unit in by_key.items()
    }
    return _model_of(by_key[choose_unit(_IN_MEMORY, offers, ensemble.key)], ensemble)


def _as_source(item: Any) -> Any:
    correctors = sys.modules.get("lightkurve.correctors.cbvcorrector")
    is_vectors = correctors is not None and isinstance(item, correctors.CotrendingBasisVectors)
    if is_vectors or isinstance(item, Results):
        return item
    if isinstance(item, str | os.PathLike):
        return as_folder(item)
    if isinstance(path := getattr(item, "path", None), Path):  # what `run` returned
        return as_folder(path)
    raise InputError(
        f"`model` is a {type(item).__name__}; give a path, a Run, what `correct` returned, or "
        "lightkurve's basis vectors"
    )


def _settings_of(source: Any) -> Mapping[str, Any]:
    if isinstance(source, Results):
        return dict(source._finished[0].dataset.attrs["settings"])
    return settings_of_model(source) if isinstance(source, Path) else {}


def _require_identity(ensemble: Ensemble) -> None:
    known = {
        "mission": ensemble.mission is not GENERIC,
        "period": ensemble.key.period >= 0,
        "channel": ensemble.key.module > 0,
        "cadence": ensemble.has_cadence_numbers,
    }
    if missing := ", ".join(name for name, is_known in known.items() if not is_known):
        raise InputError(
            "a model is chosen by mission, period and channel, and joined on cadence numbers; "
            f"these light curves lack a valid {missing}"
        )


def _from_memory(units: Sequence[Finished], ensemble: Ensemble) -> Model:
    """A single ensemble serves even light curves that say little, if nothing contradicts it."""
    ours, theirs = ensemble.key, units[0].key
    if len(units) > 1 or min(ours.module, theirs.module, ours.period + 1, theirs.period + 1) > 0:
        _require_identity(ensemble)
        return model_among(units, ensemble)
    if (
        ours.mission != theirs.mission
        or (min(ours.period, theirs.period) >= 0 and ours.period != theirs.period)
        or (min(ours.module, theirs.module) > 0 and ours.module != theirs.module)
    ):
        raise InputError(
            "the model is of another mission, period or channel than these light curves. "
            "Give both the same `mission`, `period` and `channel`."
        )
    if units[0].method in WITHOUT_BASIS:
        raise no_basis(_IN_MEMORY, units[0].method)
    return _model_of(units[0], ensemble)


def _model_of(unit: Finished, ensemble: Ensemble) -> Model:
    solution, grid = unit.results.solution, unit.results.grid
    if not ensemble.are_named:
        warnings.warn(
            "these stars have no ids, so one that helped to make the model would be fitted with "
            "its own light. Give `ids`: the model's for its own stars, and others for the rest.",
            stacklevel=6,
        )
    rows = np.flatnonzero(np.isin(solution.summary.target, ensemble.stars.target))
    held, series = solution.summary.target[rows], unit.results_of(rows).corrected
    source = f"{unit.name} in memory"
    model = Model(grid, solution.spacecraft_time, solution.cbvs, source, solution, held, series)
    are_numbered = ensemble.has_cadence_numbers and unit.ensemble.has_cadence_numbers
    if are_numbered or not same_cadence(ensemble.grid, model):
        return model
    return replace(model, grid=replace(grid, first=_first_by_time(model, ensemble)))


def _first_by_time(model: Model, ensemble: Ensemble) -> int:
    """The model's first cadence, as the ensemble counts them."""
    time = ensemble.stars.time[0] - ensemble.stars.time_correction[0]
    known, step = np.isfinite(time), model.grid.cadence_days
    steady = model.spacecraft_time - np.arange(model.grid.length) * step
    place = (time[known] - np.interp(time[known], model.spacecraft_time, steady)) / step
    firsts = ensemble.grid.cadence[known] - place
    first = round(float(np.median(firsts)))
    inside = (place > -0.5) & (place < model.grid.length - 0.5)
    if (np.abs(firsts[inside] - first) > 0.5).any():
        raise InputError("these times fall between those of the model. Give both `cadence`.")
    return first


def _from_vectors(vectors: Any, ensemble: Ensemble) -> Model:
    source, key, mission = "lightkurve's table of basis vectors", ensemble.key, mission_of(vectors)
    if not len(vectors) or mission is None or (period := period_of(vectors, mission)) is None:
        raise InputError(
            f"{source} is empty or names no period; lightkurve returns such a one when its file "
            "lacks the channel. Load it again, or give the file."
        )
    if (kind := vectors.meta.get("CBV_TYPE", "SingleScale")) != "SingleScale":
        raise InputError(f"{source} is of type {kind}, a part of the trends. Load SingleScale.")
    require_label(source, CbvLabel(mission.name.lower(), period, 0), key)
    if (channel := channel_in(vectors, mission)) != key.channel:
        raise InputError(f"{source} is for channel {channel}, not for {key.name}. Load that one.")
    names = [name for name in vectors.colnames if name != "time"]
    columns = {name.upper(): numbers(vectors[name], name) for name in names}
    time = mission_days(vectors.time, mission)
    # lightkurve replaces a missing time by a date far outside the period.
    time[np.abs(time - np.median(time[columns["GAP"] == 0])) > 365] = np.nan
    return model_of_vectors(source, columns | {"TIME": time}, vectors.meta, key)
