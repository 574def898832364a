"""The model that a unit is corrected with: chosen while planning, and read by a task."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.results import Model
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.models.find import find_model
from pdc_dask.formats.store.record import read_record
from pdc_dask.formats.store.unit import read_model


@dataclass(frozen=True)
class ModelChoice:
    """What a unit is to be corrected with."""

    path: Path
    source: str  # for the store's provenance
    digest: str  # changes when the model does
    is_store: bool = False  # the very store to read, rather than a run or folder to search
    method: str = ""  # of a model that is applied, and the settings that it passes on
    settings: Mapping[str, Any] = field(default_factory=dict, compare=False)


def choose_model(model_path: Path, key: UnitKey) -> tuple[UnitKey, ModelChoice | InputError]:
    """Task: the model for a unit in what the user gave, or why there is none."""
    try:
        model = find_model(model_path, key)
    except InputError as error:
        return key, error
    content = [model.cbvs.basis, model.cbvs.pool.pool_coefficients, model.grid.cadence]
    if model.solution is not None:
        content.append(model.solution.summary.transit_noise)  # moves with any step's settings
    digest = hashlib.sha256(b"".join(array.tobytes() for array in content)).hexdigest()
    record = read_record(Path(model.source)) if model.solution is not None else None
    inherited = record.settings if record else {}
    return key, ModelChoice(model_path, model.source, digest, False, model.cbvs.method, inherited)


def load_model(choice: ModelChoice, key: UnitKey, targets: Sequence[int]) -> Model:
    """Task: read a model, with its own series of these stars."""
    if choice.is_store:
        return read_model(choice.path, targets=targets)
    return find_model(choice.path, key, targets=targets)
