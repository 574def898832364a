"""Sort light curves into units of work. Imports nothing heavy."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from statistics import median_high
from typing import TYPE_CHECKING

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.units import FileRecord, SetAside, Unit, UnitKey
from pdc_dask.formats.limits import MAX_CADENCE_SPAN

if TYPE_CHECKING:
    from pdc_dask.datamodels.stars import Grid

_LONGEST_PERIOD_DAYS = 120
_LONGEST_MONTH_DAYS = 40
_CLOCK_DRIFT_DAYS = 45 / 86400  # real files agree within a few seconds


@dataclass(frozen=True)
class Grouping:
    """The units, in order of name, and the files that fit in none."""

    units: list[Unit]
    set_aside: list[SetAside]


def group(
    records: Iterable[FileRecord],
    *,
    periods: Collection[int] | None = None,
    channels: Collection[int] | None = None,
    pool_module: bool = False,
) -> Grouping:
    """Form units that hold each star once. The order of the records does not matter.

    Parameters
    ----------
    records
        The scanned files.
    periods, channels
        Keep only these quarters (campaigns, sectors) and channels.
    pool_module
        Join the four channels of a module, or the four CCDs of a TESS camera.
    """
    places: defaultdict[tuple[str, int, int, int, int], list[FileRecord]] = defaultdict(list)
    for file in records:
        if (periods is None or file.period in periods) and (
            channels is None or file.channel in channels
        ):
            channel, seconds = 0 if pool_module else file.channel, round(file.cadence_days * 86400)
            places[file.mission, file.period, file.module, channel, seconds].append(file)
    units: list[Unit] = []
    set_aside: list[SetAside] = []
    for place, files in places.items():
        units += _form_units(UnitKey(*place), files, set_aside)
    units.sort(key=lambda unit: unit.key.name)
    return Grouping(units, sorted(set_aside, key=lambda entry: entry.file))


def grid_of(unit: Unit) -> "Grid":
    """The run of cadences that covers every file of a unit."""
    from pdc_dask.datamodels.stars import Grid

    first, last = cadence_range(unit.files)
    if last - first >= MAX_CADENCE_SPAN:
        raise InputError(
            f"{unit.key.name}: its files span cadences {first} to {last}, beyond the limit of"
            f" {MAX_CADENCE_SPAN:,}; leave out those that were joined or renumbered"
        )
    return Grid(first, last - first + 1, unit.files[0].cadence_days)


def _form_units(key: UnitKey, files: list[FileRecord], set_aside: list[SetAside]) -> list[Unit]:
    parts = _part_count(key)
    files = _without_renumbered(key, _without_overlong(key, files, set_aside), set_aside)
    runs = _overlapping_runs(files)
    runs.sort(key=lambda run: (len({file.target for file in run}), len(run)), reverse=True)
    first, last = cadence_range(runs[0])
    for run in runs[parts:]:
        for file in run:
            reason = (
                f"its cadences, {file.first_cadence} to {file.last_cadence}, do not overlap those"
                f" of {key.name}, {first} to {last}; run it on its own, or download it again"
            )
            set_aside.append(SetAside(str(file.source), reason))
    return [
        Unit(
            replace(key, part=cadence_range(run)[0]) if parts > 1 else key,
            _one_for_each_star(run, set_aside),
        )
        for run in runs[:parts]
    ]


def _part_count(key: UnitKey) -> int:
    """How many separate stretches the archive delivers under one period's number."""
    if key.period in MISSIONS[key.mission].split_periods:
        return 2
    return 3 if key.is_short_cadence else 1


def _without_overlong(
    key: UnitKey, files: list[FileRecord], set_aside: list[SetAside]
) -> list[FileRecord]:
    """Drop files stitched from several periods, which would stretch the grid or join months."""
    days = _LONGEST_MONTH_DAYS if key.is_short_cadence else _LONGEST_PERIOD_DAYS
    spans = sorted(map(_span, files))
    usual = spans[0] if len(spans) == 2 else median_high(spans)
    longest = max(1.5 * usual, days / files[0].cadence_days)
    for file in files:
        if _span(file) > longest:
            reason = (
                f"spans {_span(file):,} cadences where the other files of {key.name} span"
                f" {usual:,}; give the archive's separate files, not a stitched one"
            )
            set_aside.append(SetAside(str(file.source), reason))
    return [file for file in files if _span(file) <= longest]


def _without_renumbered(
    key: UnitKey, files: list[FileRecord], set_aside: list[SetAside]
) -> list[FileRecord]:
    """Drop files in which a cadence number means another time than in the rest."""
    zeros = [file.clock_zero for file in files if file.clock_zero is not None]
    usual, days = median_high(zeros or [0.0]), files[0].cadence_days
    kept = []
    for file in files:
        shift = 0.0 if file.clock_zero is None else abs(file.clock_zero - usual)
        if shift <= max(days / 2, _CLOCK_DRIFT_DAYS):
            kept.append(file)
            continue
        reason = (
            f"its CADENCENO and TIME are {shift / days:,.0f} cadences out of step with the other"
            f" files of {key.name}; run it on its own, or download it again"
        )
        set_aside.append(SetAside(str(file.source), reason))
    return kept


def _overlapping_runs(files: list[FileRecord]) -> list[list[FileRecord]]:
    runs: list[list[FileRecord]] = []
    reach = 0
    for file in sorted(files, key=lambda file: file.first_cadence):
        if not runs or file.first_cadence > reach:
            runs.append([])
        runs[-1].append(file)
        reach = max(reach, file.last_cadence)
    return runs


def _one_for_each_star(
    files: list[FileRecord], set_aside: list[SetAside]
) -> tuple[FileRecord, ...]:
    def preference(file: FileRecord) -> tuple[int | str, ...]:
        # Of a name that an archive holds twice, tar itself keeps the later.
        newest = (not file.product.startswith("archive"), -file.data_release, -_span(file))
        return file.target, *newest, str(file.source), -file.source.offset

    kept: list[FileRecord] = []
    for file in sorted(files, key=preference):
        if not kept or kept[-1].target != file.target:
            kept.append(file)
            continue
        best = kept[-1]
        star = f"{MISSIONS[file.mission].catalogue} {file.target}"
        if file.product.split(",")[0] != best.product.split(",")[0]:
            reason = (
                f"a unit holds a star once, and {best.source} is used for {star}; correct the"
                f" {file.product} light curves in a run of their own"
            )
        elif file.data_release < best.data_release:
            older = file.data_release if file.data_release >= 0 else "unknown"
            reason = (
                f"{star} from data release {older}; the newer release {best.data_release}"
                f" in {best.source} is used instead"
            )
        else:
            reason = f"a duplicate of {star}; {best.source} is used instead"
        set_aside.append(SetAside(str(file.source), reason))
    return tuple(kept)


def _span(file: FileRecord) -> int:
    return file.last_cadence - file.first_cadence + 1


def cadence_range(files: Collection[FileRecord]) -> tuple[int, int]:
    """The first and the last cadence number that any of the files holds."""
    return min(file.first_cadence for file in files), max(file.last_cadence for file in files)
