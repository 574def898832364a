"""Choose the light curves to fetch: whole channels, or targets with their nearest neighbours."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

from pdc_dask.datamodels.errors import InputError
from pdc_dask.workflow.fetch.connection import each
from pdc_dask.workflow.fetch.listing import Catalogue, Entry, Place, Remarks
from pdc_dask.workflow.fetch.result import ArchiveError
from pdc_dask.workflow.fetch.wanted import Wanted
from pdc_dask.workflow.notices import counted
from pdc_dask.workflow.progress import Progress


def choose(
    wanted: Wanted, catalogue: Catalogue, remarks: Remarks, progress: Progress
) -> dict[Place, list[Entry]]:
    """The wanted files of each place, the targets' first.

    Raises
    ------
    InputError
        If the archive has none of them.
    ArchiveError
        If its failures leave none.
    """
    lacking: dict[str, str] = {}
    chosen = _find_targets(wanted, catalogue, remarks, lacking, progress)
    if not wanted.targets:
        pairs = product(wanted.periods or (), wanted.channels or ())
        places = [Place(wanted.mission, *pair) for pair in pairs]
    else:
        places = list(chosen) if wanted.neighbours else []

    progress.begin("Listing channels", len(places))
    for place, listed in each(catalogue.list_place, sorted(places)):
        progress.advance(1)
        # Without its ensemble a target would only make a unit that cannot be corrected.
        own = chosen.pop(place, [])
        if isinstance(listed, ArchiveError):
            remarks.failed[place.name] = str(listed)
        elif own:
            try:
                chosen[place] = _with_neighbours(own, listed, wanted, remarks)
            except ArchiveError as error:
                remarks.failed[place.name] = str(error)
        elif listed:
            chosen[place] = sorted(listed, key=lambda entry: entry.name)
        else:
            remarks.notices.append(f"the archive lists no light curve for {place.name}")

    if not chosen and remarks.failed:
        raise ArchiveError("{}: {}".format(*min(remarks.failed.items())))
    if not chosen:
        causes = [f"{star}: {cause}" for star, cause in lacking.items()]
        raise InputError(causes[0] if causes else f"{min(remarks.notices)}; check the numbers")
    remarks.failed |= lacking
    return dict(sorted(chosen.items()))


def nearest(target: Entry, listed: Sequence[Entry], count: int) -> list[Entry]:
    """The files of the `count` other stars that lie nearest on the sky, nearest first."""
    centre = _direction(target)
    others = [entry for entry in listed if entry.is_star and entry.target != target.target]
    chords = {entry.target: math.dist(centre, _direction(entry)) for entry in others}
    ranked = sorted((chord, star) for star, chord in chords.items() if math.isfinite(chord))
    rank = {star: place for place, (_, star) in enumerate(ranked[:count])}
    return sorted((e for e in others if e.target in rank), key=lambda e: (rank[e.target], e.name))


def _direction(entry: Entry) -> tuple[float, float, float]:
    ra, dec = math.radians(entry.ra), math.radians(entry.dec)
    return math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)


def _find_targets(
    wanted: Wanted,
    catalogue: Catalogue,
    remarks: Remarks,
    lacking: dict[str, str],
    progress: Progress,
) -> dict[Place, list[Entry]]:
    places = defaultdict(list)
    progress.begin("Finding targets", len(wanted.targets))
    for target in wanted.targets:
        found, star = catalogue.find(target, wanted.periods), wanted.star(target)
        found = [e for e in found if wanted.channels is None or e.place.channel in wanted.channels]
        for entry in found:
            places[entry.place].append(entry)
        if not found:
            cadence = "two-minute" if wanted.mission == "tess" else "long-cadence"
            where = f" in the chosen {wanted.period_word}s" if wanted.periods else ""
            where += " on the chosen channels" if wanted.channels else ""
            lacking[star] = (
                f"the archive lists no {cadence} light curve{where}. "
                f"Check the number{', or choose others' if where else ''}."
            )
        elif absent := set(wanted.periods or ()) - {entry.place.period for entry in found}:
            numbers = ", ".join(map(str, sorted(absent)))
            remarks.notices.append(f"found no file of {star} in {wanted.period_word} {numbers}")
        progress.advance(1)
    return dict(places)


def _with_neighbours(
    own: list[Entry], listed: list[Entry], wanted: Wanted, remarks: Remarks
) -> list[Entry]:
    chosen, names = {entry.name: entry for entry in own}, {entry.name for entry in listed}
    for target in own:
        star = wanted.star(target.target)
        if target.name not in names:
            raise ArchiveError(
                f"its listing is truncated: it lacks {star}. Repeat the command later."
            )
        if not math.isfinite(target.ra + target.dec):
            raise ArchiveError(
                f"the archive gives no position for {star}, so it has no nearest neighbours. "
                "Fetch it with no neighbours, or fetch the whole channel."
            )
        neighbours = nearest(target, listed, wanted.neighbours)
        if (count := len({entry.target for entry in neighbours})) < wanted.neighbours:
            few = counted(count, "neighbour")
            remarks.notices.append(f"{target.place.name} has only {few} for {star}")
        chosen |= {entry.name: entry for entry in neighbours}
    if unplaced := {e.target for e in listed if e.is_star and not math.isfinite(e.ra + e.dec)}:
        stars = counted(len(unplaced), "star")
        remarks.notices.append(f"{own[0].place.name}: passed over {stars} without a position")
    return list(chosen.values())
