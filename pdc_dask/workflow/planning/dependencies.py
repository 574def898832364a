"""Decide, for each unit found, what it depends on and whether its result is still current."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.stars import Grid
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.models.cbv import part_holding
from pdc_dask.formats.run_folder import Manifest, store_path
from pdc_dask.formats.store.record import StoreRecord
from pdc_dask.pipeline.checks import check_settings
from pdc_dask.pipeline.unit import block_size
from pdc_dask.workflow.execution.executor import Executor
from pdc_dask.workflow.options import RunOptions
from pdc_dask.workflow.planning.discovery import FoundUnit
from pdc_dask.workflow.planning.fingerprints import digest, fingerprint_of
from pdc_dask.workflow.planning.models import ModelChoice, choose_model

# The most that a unit's stages hold at once for one cadence of one star, with a margin.
_BYTES_FOR_A_SAMPLE = 90


@dataclass(frozen=True)
class Planned:
    """One unit and all that its result depends on."""

    found: FoundUnit
    run_digest: str  # of the settings and tables
    blocks: int
    model: ModelChoice | None = None
    after: str | None = None  # the long-cadence unit of this run that gives the model
    obstacle: InputError | None = None  # why it cannot be corrected

    @property
    def name(self) -> str:
        return self.found.key.name

    @property
    def fingerprint(self) -> str:
        """A store with this fingerprint holds the result. The block size does not count.

        It is empty until the unit's files, and those of its long cadence, have been read.
        """
        model = self.model.digest if self.model else None
        return fingerprint_of(self.run_digest, self.found.digest, model)

    @property
    def memory(self) -> int:
        """Bytes that it needs, on all workers together."""
        return self.found.stars * len(self.found.cadences) * _BYTES_FOR_A_SAMPLE


def plan(
    units: Sequence[FoundUnit],
    options: RunOptions,
    manifest: Manifest,
    finished: Mapping[str, StoreRecord],
    executor: Executor,
) -> list[Planned]:
    """The units in the order in which to start them: long cadence, then short."""
    run_digest = digest(asdict(manifest))

    def planned(
        unit: FoundUnit, model: ModelChoice | InputError | None = None, after: str | None = None
    ) -> Planned:
        grid = Grid(unit.cadences.start, len(unit.cadences), unit.key.cadence_seconds / 86400)
        blocks = -(-unit.stars // stars_in_a_block(unit.stars, grid, options.block_size))
        if isinstance(model, InputError):
            return Planned(unit, run_digest, blocks, obstacle=model)
        return Planned(unit, run_digest, blocks, model, after)

    if options.model_path is not None:
        models = dict(
            executor.map(choose_model, [(options.model_path, unit.key) for unit in units])
        )
        if found := [model for model in models.values() if isinstance(model, ModelChoice)]:
            methods = {model.method for model in found}
            check_settings(options.settings, models.keys(), methods, found[0].settings)
        return [planned(unit, models[unit.key]) for unit in units]

    check_settings(options.settings, [unit.key for unit in units])
    long = [planned(unit) for unit in units if not unit.key.is_short_cadence]
    short = [unit for unit in units if unit.key.is_short_cadence]
    if options.settings.cotrend.method in ("solo", "ls"):  # they leave no basis to pass on
        return long + [planned(unit) for unit in short]
    # Long cadence that an earlier command finished serves as well as this command's.
    offers = {
        record.unit: (cadences_of(record), record.fingerprint)
        for record in finished.values()
        if not record.unit.is_short_cadence and not is_superseded(record, units)
    }
    offers |= {unit.found.key: (unit.found.cadences, unit.fingerprint) for unit in long}
    with_model = []
    for unit in short:
        keys = [key for key in offers if _place(key) == _place(unit.key)]
        if not keys:
            with_model.append(planned(unit))
            continue
        spans = [offers[key][0] for key in keys]
        key = keys[part_holding([s[0] for s in spans], [s[-1] for s in spans], unit.key)]
        store = store_path(options.out, key.name)
        with_model.append(
            planned(unit, ModelChoice(store, key.name, offers[key][1], True), key.name)
        )
    return long + with_model


def is_superseded(record: StoreRecord, units: Sequence[FoundUnit]) -> bool:
    """Whether a month or half campaign now has another name, since its first cadence moved."""
    old, cadences = record.unit, cadences_of(record)
    return bool(old.part) and any(
        (_place(unit.key), unit.key.cadence_seconds) == (_place(old), old.cadence_seconds)
        and unit.key.part != old.part
        and unit.cadences.start < cadences.stop
        and cadences.start < unit.cadences.stop
        for unit in units
    )


def cadences_of(record: StoreRecord) -> range:
    """The cadence numbers in a store."""
    return range(record.first_cadence, record.first_cadence + record.cadences)


def _place(key: UnitKey) -> tuple[str, int, int, int]:
    return key.mission, key.period, key.module, key.channel


def stars_in_a_block(stars: int, grid: Grid, asked: int | None) -> int:
    """The block size: as asked, or the pipeline's, evened out so that no block is a remnant."""
    if asked is not None:
        return min(asked, stars)
    blocks = -(-stars // block_size(grid))
    return -(-stars // blocks)
