"""Cut the stars to be joined into blocks that each read few units and few chunks."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.joined.sources import Sources

# About 55 stars of four years at long cadence, and 0.3 GB.
_SAMPLES_IN_A_BLOCK = 4_000_000
_MOST_STARS = 256
_BYTES_FOR_A_SAMPLE = 90  # what is read and what is written, with a margin


@dataclass(frozen=True, eq=False)
class JoinBlock:
    """The stars of one task."""

    mission: str
    target: Array  # int64 [star], increasing
    fingerprint: Array  # uint64 [star]
    left_out: Array  # bool [star]
    units: tuple[UnitKey, ...]  # in order of time
    uses: Array  # bool [star, unit]
    samples: int

    @property
    def name(self) -> str:
        return f"join-{self.mission}-{self.target[0]}"

    @property
    def memory(self) -> int:
        """Bytes that its task needs."""
        return self.samples * _BYTES_FOR_A_SAMPLE


def plan_blocks(sources: Sources, wanted: Array, block_size: int | None) -> list[JoinBlock]:
    """Blocks of the `wanted` stars, given as a mask.

    A unit's chunks hold stars in order of target. So a run of targets within one field lies in
    the same few chunks of the same few units, on whichever channels the field has fallen.
    """
    samples = np.zeros(len(wanted), np.int64)
    for unit in sources.units:
        samples[sources.places(unit.targets)] += unit.cadences
    fields = _fields(sources)
    members = [
        stars
        for field in np.unique(fields[wanted])
        for stars in _cut(np.flatnonzero(wanted & (fields == field)), samples, block_size)
    ]
    block_of, row_of = np.zeros((2, len(wanted)), int)
    for index, stars in enumerate(members):
        block_of[stars], row_of[stars] = index, np.arange(len(stars))
    uses: defaultdict[int, dict[UnitKey, Array]] = defaultdict(dict)
    for unit in sources.units:
        places = sources.places(unit.targets)
        places = places[wanted[places]]
        blocks, rows = block_of[places], row_of[places]
        for index in np.unique(blocks).tolist():
            used = uses[index][unit.key] = np.zeros(len(members[index]), bool)
            used[rows[blocks == index]] = True
    return [
        JoinBlock(
            sources.mission,
            sources.target[stars],
            sources.fingerprint[stars],
            sources.left_out[stars],
            tuple(uses[index]),
            np.column_stack(list(uses[index].values())),
            int(samples[stars].sum()),
        )
        for index, stars in enumerate(members)
    ]


def _fields(sources: Sources) -> Array:
    """A number for each star, shared by those that move from channel to channel together.

    A unit's new stars go with an earlier field if the smaller of the two lies mostly in the other.
    """
    fields = np.full(len(sources.target), -1)
    sizes = np.zeros(len(sources.units), int)
    for index, unit in enumerate(sources.units):
        places = sources.places(unit.targets)
        is_new = fields[places] < 0
        shared = np.bincount(fields[places[~is_new]], minlength=1)
        field = int(shared.argmax())
        if 2 * shared[field] <= min(len(places), sizes[field]):
            field = index
        fields[places[is_new]] = field
        sizes[field] += is_new.sum()
    return fields


def _cut(stars: Array, samples: Array, block_size: int | None) -> list[Array]:
    """Runs of `block_size` stars, or else of about equal work."""
    if block_size is not None:
        return np.split(stars, range(block_size, len(stars), block_size))
    work = np.maximum(samples[stars], _SAMPLES_IN_A_BLOCK // _MOST_STARS)
    blocks = -(-work.sum() // _SAMPLES_IN_A_BLOCK)
    block_of = (work.cumsum() - work) * blocks // work.sum()
    return np.split(stars, np.flatnonzero(np.diff(block_of)) + 1)
