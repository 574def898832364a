"""Find one unit's model in the run, store or CBV files that the user gave."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.results import Model
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.models.cbv import NO_CHANNEL, part_holding, read_cbv_model, read_label
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.run_folder import MANIFEST, RunFolder
from pdc_dask.formats.store.record import METADATA
from pdc_dask.formats.store.unit import Store, read_model

WITHOUT_BASIS = ("ls", "solo")
_SHOWN = 6


def find_model(model_path: StrPath, key: UnitKey, *, targets: Sequence[int] | None = None) -> Model:
    """The model for a unit, chosen by headers and never by a file's name.

    A pooled module serves each of its channels, long cadence serves short, and any cadence of a
    TESS sector serves the others.

    Parameters
    ----------
    model_path
        A run folder, one unit's store, a CBV file or a folder of CBV files.
    key
        The unit to be corrected.
    targets
        Stars whose stored series are wanted too; a CBV file has none.

    Raises
    ------
    InputError
        If the model has nothing for this unit.
    """
    path = Path(model_path).expanduser()
    if not path.exists():
        raise InputError(f"the model {path} does not exist. Give a run folder or a CBV file.")
    if not path.is_dir():
        return read_cbv_model(path, key)
    if (path / MANIFEST).exists():
        run = RunFolder(path)
        stores = {run.store(name): record for name, record in run.records().items()}
    elif (path / METADATA).exists():
        stores = {path: Store(path).record}
    else:
        return _from_cbv_folder(path, key)
    units = {
        held.unit: (range(held.first_cadence, held.first_cadence + held.cadences), held.method)
        for held in stores.values()
    }
    chosen = choose_unit(path, units, key)
    return read_model(next(at for at in stores if stores[at].unit == chosen), targets=targets)


def _serves(held: UnitKey, key: UnitKey) -> bool:
    return (
        (held.mission, held.period, held.module) == (key.mission, key.period, key.module)
        and held.channel in (key.channel, 0)
        and not held.is_short_cadence
    )


def choose_unit(
    source: object, units: Mapping[UnitKey, tuple[range, str]], key: UnitKey
) -> UnitKey:
    """Which of the units of `source`, each given with its cadences and its method, serves `key`.

    Raises
    ------
    InputError
        If none does.
    """
    keys = [held for held in units if _serves(held, key)]
    if not keys:
        names = [held.name for held in units]
        listed = ", ".join(names[:_SHOWN]) + (", ..." if len(names) > _SHOWN else "")
        remedy = "Give a run of the same period and channel, or the mission's CBV file."
        raise InputError(
            f"{source} has no finished unit that can serve {key.name}; it holds "
            f"{listed or 'none'}. {remedy if key.module else NO_CHANNEL}"
        )
    # A unit of a few stars, each corrected alone, must not hide one that has a basis.
    with_basis = [held for held in keys if units[held][1] not in WITHOUT_BASIS]
    if not with_basis:
        raise no_basis(f"{keys[0].name} of {source}", units[keys[0]][1])
    seconds = min((held.cadence_seconds for held in with_basis), key=_cadence_rank(key))
    keys = [held for held in with_basis if held.cadence_seconds == seconds]
    keys.sort(key=lambda held: -held.channel)
    starts, ends = ([units[held][0][end] for held in keys] for end in (0, -1))
    return keys[part_holding(starts, ends, key) if any(held.part for held in keys) else 0]


def no_basis(source: str, method: str) -> InputError:
    """The error for a model that was made by one of the methods WITHOUT_BASIS."""
    return InputError(
        f"{source} was corrected with the method {method}, which leaves no basis to apply. "
        f"It needs no ensemble: correct these stars with the method {method}."
    )


def _cadence_rank(key: UnitKey) -> Callable[[float], tuple[bool, bool, float]]:
    """Of cadences in seconds: the unit's own, then TESS's two minutes, then the shortest."""
    return lambda s: (abs(s / key.cadence_seconds - 1) > 0.05, abs(s - 120) > 5, s)


def _from_cbv_folder(folder: Path, key: UnitKey) -> Model:
    """The newest release among the files that hold the unit's vectors.

    The archive has a file for each half of a split campaign.
    """
    files = [f for f in folder.rglob("*") if f.name.lower().endswith((".fits", ".fits.gz"))]
    releases = {}
    for file in sorted(files):
        with suppress(InputError):  # other files may lie beside them
            label = read_label(file)
            if (label.mission, label.period) == (key.mission, key.period):
                releases[file] = label.data_release
    reason = "No file there is a CBV file of that period. Give a run folder or such a file."
    models = []
    for file in sorted(releases, key=lambda file: -releases[file]):
        try:
            models.append(read_cbv_model(file, key))
        except InputError as error:
            reason = str(error)
        if models and key.mission == "kepler":
            break
    if not models:
        raise InputError(f"{folder} holds no vectors for {key.name}. {reason}")
    if key.period not in MISSIONS[key.mission].split_periods:
        rank = _cadence_rank(key)
        return min(models, key=lambda model: rank(round(model.grid.cadence_days * 86400)))
    starts = [model.grid.first for model in models]
    ends = [model.grid.first + model.grid.length - 1 for model in models]
    nearest = part_holding(starts, ends, key)
    # Releases of one half may differ by a few cadences at their ends.
    middle = (starts[nearest] + ends[nearest]) / 2
    return next(model for model in models if 0 <= middle - model.grid.first < model.grid.length)
