"""Find, in whatever the user gave as a model, the guide for one unit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from pdc_dask.formats.guides.cbv import part_holding, read_cbv_guide, read_label
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.run_folder import MANIFEST, RunFolder
from pdc_dask.formats.store.record import METADATA, StoreRecord
from pdc_dask.formats.store.unit import Store, read_guide
from pdc_dask.model.errors import InputError
from pdc_dask.model.missions import MISSIONS
from pdc_dask.model.results import Guide
from pdc_dask.model.units import UnitKey

_SHOWN = 6


def find_guide(model_path: StrPath, key: UnitKey, *, targets: Sequence[int] | None = None) -> Guide:
    """The guide for a unit, chosen by headers and never by a file's name.

    A pooled module serves each of its channels, and long cadence serves short.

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
        return read_cbv_guide(path, key)
    if (path / MANIFEST).exists():
        run = RunFolder(path)
        stores = {run.store(name): record for name, record in run.records().items()}
    elif (path / METADATA).exists():
        stores = {path: Store(path).record}
    else:
        return _from_cbv_folder(path, key)
    return read_guide(_choose(path, stores, key), targets=targets)


def _serves(held: UnitKey, key: UnitKey) -> bool:
    return (
        (held.mission, held.period, held.module) == (key.mission, key.period, key.module)
        and held.channel in (key.channel, 0)
        and not held.is_short_cadence
        and (key.is_short_cadence or held.cadence_seconds == key.cadence_seconds)
    )


def _choose(model: Path, stores: Mapping[Path, StoreRecord], key: UnitKey) -> Path:
    paths = [path for path, record in stores.items() if _serves(record.unit, key)]
    if not paths:
        names = [record.unit.name for record in stores.values()]
        held = ", ".join(names[:_SHOWN]) + (", ..." if len(names) > _SHOWN else "")
        raise InputError(
            f"{model} has no finished unit that can serve {key.name}; it holds {held or 'none'}. "
            "Give a run of the same period and channel, or the mission's CBV file."
        )
    paths.sort(key=lambda path: -stores[path].unit.channel)
    starts = [stores[path].first_cadence for path in paths]
    ends = [stores[path].first_cadence + stores[path].cadences - 1 for path in paths]
    in_halves = any(stores[path].unit.part for path in paths)
    path = paths[part_holding(starts, ends, key) if in_halves else 0]
    if (method := stores[path].method) in ("ls", "solo"):
        raise InputError(
            f"{path} was corrected with the method {method}, which leaves no basis to apply. "
            f"It needs no ensemble: correct these stars with the method {method}."
        )
    return path


def _from_cbv_folder(folder: Path, key: UnitKey) -> Guide:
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
    guides = []
    for file in sorted(releases, key=lambda file: -releases[file]):
        try:
            guides.append(read_cbv_guide(file, key))
        except InputError as error:
            reason = str(error)
        if guides and key.period not in MISSIONS[key.mission].split_periods:
            return guides[0]
    if not guides:
        raise InputError(f"{folder} holds no vectors for {key.name}. {reason}")
    starts = [guide.grid.first for guide in guides]
    ends = [guide.grid.first + guide.grid.length - 1 for guide in guides]
    nearest = part_holding(starts, ends, key)
    # Releases of one half may differ by a few cadences at their ends.
    middle = (starts[nearest] + ends[nearest]) / 2
    return next(guide for guide in guides if 0 <= middle - guide.grid.first < guide.grid.length)
