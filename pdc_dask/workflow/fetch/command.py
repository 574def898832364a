"""One fetch: list, say how much, and download."""

import shutil
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import closing
from pathlib import Path

from pdc_dask.datamodels.errors import OutputError
from pdc_dask.workflow.fetch.addresses import Addresses
from pdc_dask.workflow.fetch.choice import choose
from pdc_dask.workflow.fetch.connection import OUTAGE, Connection, NotFound, each
from pdc_dask.workflow.fetch.files import Folder, check
from pdc_dask.workflow.fetch.kepler import DataSearch
from pdc_dask.workflow.fetch.listing import Catalogue, Entry, Place, Remarks
from pdc_dask.workflow.fetch.result import (
    ArchiveError,
    FetchResult,
    UnitFiles,
    describe_size,
    total_size,
)
from pdc_dask.workflow.fetch.tess import SectorLists
from pdc_dask.workflow.fetch.wanted import Wanted
from pdc_dask.workflow.notices import counted, some
from pdc_dask.workflow.progress import Progress

_MOST_ABSENT = 0.1  # of a unit: the search also lists targets that have pixels only


def fetch_files(
    wanted: Wanted, out: Path, addresses: Addresses, dry_run: bool, progress: Progress
) -> FetchResult:
    """Bring the wanted light curves into `out`; in a dry run, write nothing."""
    if not (existing := _existing_part(out)).is_dir():
        raise OutputError(f"cannot write to {out}: {existing} is not a folder. Choose another.")
    remarks = Remarks()
    with closing(Connection(progress.say)) as connection, closing(Folder(out)) as folder:
        catalogue: Catalogue
        if wanted.mission == "tess":
            catalogue = SectorLists(wanted.targets, addresses, connection, remarks)
        else:
            catalogue = DataSearch(wanted.mission, addresses, connection, remarks)
        chosen = choose(wanted, catalogue, remarks, progress)
        present, missing = _take_stock(chosen, folder, remarks, progress)
        sizes = _sizes(missing, connection, progress)
        units = [
            UnitFiles(place.name, len(entries), len(present.keys() & entries), sizes[place])
            for place, entries in chosen.items()
        ]
        reused, entries = len(present), [entry for unit in missing.values() for entry in unit]
        untried = {entry.name for entry in entries}
        if entries and not dry_run:
            progress.say(describe_plan(units))
            _require_room(out, total_size(units))
            download = _Download(connection, folder, remarks)
            download.run(entries, progress)
            download.judge_absences(chosen, wanted.targets)
            present |= download.kept
            untried -= download.tried
    failed, notices = dict(sorted(remarks.failed.items())), sorted(set(remarks.notices))
    return FetchResult(
        out, sorted(present.values()), reused, sorted(untried), failed, notices, units
    )


def describe_plan(units: list[UnitFiles]) -> str:
    """How many files and bytes there are to download."""
    files, present = sum(unit.files for unit in units), sum(unit.present for unit in units)
    return (
        f"{counted(files, 'file')} in {counted(len(units), 'unit')}: {present:,} already here, "
        f"{files - present:,} to download ({describe_size(total_size(units))})."
    )


def _take_stock(
    chosen: Mapping[Place, list[Entry]], folder: Folder, remarks: Remarks, progress: Progress
) -> tuple[dict[Entry, Path], dict[Place, list[Entry]]]:
    present: dict[Entry, Path] = {}
    missing: dict[Place, list[Entry]] = {place: [] for place in chosen}
    progress.begin("Checking files", sum(map(len, chosen.values())))
    for place, entries in chosen.items():
        for entry in entries:
            if path := folder.find(entry):
                present[entry] = path
            elif folder.is_taken(entry):
                remarks.failed[entry.name] = (
                    f"{folder.destination(entry)} is another FITS file than the archive's, and "
                    "was left as it is. Move it, or choose another folder."
                )
            else:
                missing[place].append(entry)
            progress.advance(1)
    return present, missing


def _sizes(
    missing: Mapping[Place, list[Entry]], connection: Connection, progress: Progress
) -> dict[Place, int | None]:
    def size_of(place: Place) -> int | None:
        # A unit's files have the same rows, so asking about each would only double the requests.
        entries = missing[place]
        if not entries:
            return 0
        sizes = (connection.size(entry.url) for entry in dict.fromkeys([entries[0], entries[-1]]))
        return next((size * len(entries) for size in sizes if size), None)

    progress.begin("Asking for sizes", len(missing))
    sizes = {}
    for place, size in each(size_of, missing):
        sizes[place] = None if isinstance(size, ArchiveError) else size
        progress.advance(1)
    return sizes


def _existing_part(path: Path) -> Path:
    return next(folder for folder in (path, *path.parents) if folder.exists())


def _require_room(out: Path, size: int | None) -> None:
    free = shutil.disk_usage(_existing_part(out)).free
    if size and 0 < free < size:  # some network file systems always say 0
        raise OutputError(
            f"{out} has room for {describe_size(free)}, and the files need {describe_size(size)}. "
            "Choose another folder, or fewer files."
        )


class _Download:
    def __init__(self, connection: Connection, folder: Folder, remarks: Remarks) -> None:
        self._connection, self._folder, self._remarks = connection, folder, remarks
        self.kept: dict[Entry, Path] = {}
        self.tried: set[str] = set()
        self._absent: dict[Entry, str] = {}

    def run(self, entries: list[Entry], progress: Progress) -> None:
        progress.begin("Downloading", len(entries))
        left, failures = Counter(entry.place for entry in entries), 0
        for entry, outcome in each(self._get, entries):
            self.tried.add(entry.name)
            if isinstance(outcome, NotFound):
                self._absent[entry] = str(outcome)
            elif isinstance(outcome, ArchiveError):
                self._remarks.failed[entry.name] = str(outcome)
                if (failures := failures + 1) == OUTAGE:
                    return
            else:
                self.kept[entry], failures = outcome, 0
            progress.advance(1)
            left[entry.place] -= 1
            if not left[entry.place] and not progress.has_bar:
                so_far = f"{len(self.tried):,} of {len(entries):,} files"
                progress.say(f"{so_far}, the last of {entry.place.name}")

    def judge_absences(self, chosen: Mapping[Place, list[Entry]], targets: Collection[int]) -> None:
        """A few listed files that do not exist are usual; a target's, or many, are a failure."""
        usual = []
        for entries in chosen.values():
            # By star, as one half of a split campaign may have no light curves at all.
            stars = {entry.target for entry in entries}
            lost = stars - {entry.target for entry in entries if entry not in self._absent}
            are_many = len(lost) > _MOST_ABSENT * len(stars)
            for entry in self._absent.keys() & entries:
                if entry.target in lost and (are_many or entry.target in targets):
                    self._remarks.failed[entry.name] = self._absent[entry]
                else:
                    usual.append(entry.name)
        if usual:
            self._remarks.notices.append(f"the archive lists, but does not have, {some(usual)}")

    def _get(self, entry: Entry) -> Path:
        data, channel = self._connection.get(entry.url, lambda body: (body, check(body, entry)))
        if channel != entry.place.channel:
            self._remarks.notices.append(
                f"{entry.name} is listed under {entry.place.name}, but its header puts it on "
                f"channel {channel}, apart from its neighbours"
            )
        return self._folder.keep(entry, data)
