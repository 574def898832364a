"""The first look at a whole unit: its clock, its method, and its ensemble."""

from dataclasses import dataclass, replace

import numpy as np

from pdc_dask.algorithms.cotrending import Timeline
from pdc_dask.algorithms.statistics import row_count
from pdc_dask.datamodels.arrays import Array, Record, Rows
from pdc_dask.datamodels.errors import ThinEnsembleError
from pdc_dask.datamodels.flags import Flag, Note
from pdc_dask.datamodels.results import Model
from pdc_dask.datamodels.stars import Tables
from pdc_dask.pipeline.prepare import Prepared
from pdc_dask.pipeline.spec import ALONE, UnitSpec
from pdc_dask.pipeline.tables import ancillary_series

_COARSE_STARS, _REFERENCE_STARS, _MOTION_STARS = 200, 256, 16
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # odd, so no two targets collide
# A mean over stars would depend on rounding, and so on the blocks; one star's clock does not.
_NO_TARGET = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class _Motion(Rows):
    target: Array
    series: Array  # [star, 2, cadence]


@dataclass(frozen=True, eq=False)
class BlockStatistics(Record):
    """What `build_context` needs of one block."""

    stars: int
    usable: int
    target: Array  # these four for each star that may join the ensemble
    noise: Array
    variability: Array
    observed: Array
    clock: Array  # [cadence]: spacecraft time, by the star of lowest target that has one
    clock_target: Array
    tweaked: Array  # [cadence]: stars flagged so
    dumped: Array
    unsteady: Array
    recovering: Array
    motion: _Motion


@dataclass(frozen=True, eq=False)
class UnitContext(Record):
    """What the later stages of a unit share."""

    spec: UnitSpec  # without its tables, which are bulky and by now applied
    model: Model | None
    method: str
    timeline: Timeline
    members: Array  # targets of the ensemble
    coarse_members: Array  # the quietest of them, which are enough for steps III and IV
    reference: Array  # the stars that goodness looks for correlation with
    variability_scale: float

    @property
    def is_alone(self) -> bool:
        """Whether each star is fitted without a basis."""
        return self.method in ALONE

    @property
    def adds_own_response(self) -> bool:
        """Whether a fit to the basis is followed by one to each star's own motion and sky."""
        choice = self.spec.settings.multiscale.own_response
        wanted = self.spec.mission.needs_own_response if choice == "auto" else choice == "always"
        return wanted and self.method == "multiscale"

    @property
    def learns(self) -> bool:
        """Whether the basis comes from this unit's own stars."""
        return self.model is None and not self.is_alone


def block_statistics(block: Prepared, spec: UnitSpec) -> BlockStatistics:
    stars, curves = block.stars, block.curves
    clock, clock_target = np.full(spec.grid.length, np.nan), np.full(spec.grid.length, _NO_TARGET)
    untimed, order = np.arange(spec.grid.length), np.argsort(stars.target)
    for row in order:
        clock[untimed] = stars.time[row, untimed] - stars.time_correction[row, untimed]
        timed = np.isfinite(clock[untimed])
        clock_target[untimed[timed]] = stars.target[row]
        untimed = untimed[~timed]
        if row == order[0]:  # most of what one star lacks, all do
            untimed = untimed[np.isfinite(stars.time[:, untimed]).any(axis=0)]
        if not len(untimed):
            break
    eligible = block.notes[block.usable] & Note.ADDITIVE_TREND == 0
    # A star's own centroid follows its transits, so it must not stand in for the channel's motion.
    seen = row_count(np.isfinite(stars.motion[:, 0]))
    moving = np.flatnonzero((seen > spec.grid.length / 2) & ~stars.motion_is_centroid)
    moving = moving[spread_out(stars.target[moving], _MOTION_STARS)]
    gaps = block.flags[moving] & Flag.GAP != 0
    ever = np.bitwise_or.reduce(stars.quality, axis=0)
    return BlockStatistics(
        stars=len(stars),
        usable=len(curves),
        target=curves.target[eligible],
        noise=curves.noise[eligible],
        variability=curves.variability[eligible],
        observed=row_count(~curves.gaps)[eligible],
        clock=clock,
        clock_target=clock_target,
        tweaked=_flagged_stars(stars.quality, ever, spec.mission.tweak_bits),
        dumped=_flagged_stars(stars.quality, ever, spec.mission.dump_bits),
        unsteady=_flagged_stars(stars.quality, ever, spec.mission.unsteady_bits),
        recovering=block.recovering_stars,
        motion=_Motion(stars.target[moving], np.where(gaps[:, None], np.nan, stars.motion[moving])),
    )


def _flagged_stars(quality: Array, ever: Array, bits: int) -> Array:
    """How many stars have one of the `bits` at each cadence; `ever` has the bits of them all."""
    count, at = np.zeros(len(ever), np.int64), np.flatnonzero(ever & bits)
    count[at] = np.count_nonzero(quality[:, at] & bits, axis=0)
    return count


def build_context(
    blocks: list[BlockStatistics], spec: UnitSpec, model: Model | None
) -> UnitContext:
    target, noise, variability, observed = (
        np.concatenate([getattr(part, name) for part in blocks])
        for name in ("target", "noise", "variability", "observed")
    )
    method = spec.method(model)
    if method in ALONE:
        model = None

    # A star seen for only part of the time would put its straight-line fill in the basis.
    whole = observed >= 0.7 * np.median(observed) if len(observed) else observed > 0
    limits = spec.settings.ensemble
    is_thin = model is None and method not in ALONE and whole.sum() < limits.min_stars
    if is_thin and not any(part.usable for part in blocks):
        raise ThinEnsembleError(
            f"{spec.name} has no usable star (of {sum(part.stars for part in blocks)}). Each needs "
            f"{spec.settings.input.min_cadences} unflagged cadences and a flux that varies and is "
            "mostly positive; see the settings input.gap_bits and input.flux_offset."
        )
    if is_thin and method == "multiscale":
        method = "solo"
    elif is_thin:
        raise ThinEnsembleError(
            f"{spec.name} has {whole.sum()} usable star{'' if whole.sum() == 1 else 's'} (of "
            f"{sum(part.stars for part in blocks)}), and an ensemble needs {limits.min_stars} "
            "with a clearly positive flux at most cadences. Add more stars of this channel and "
            "quarter, or of its module with --pool module; use a finished run or a CBV file with "
            "`pdc apply` (in Python, `model=`); or use --method solo, which needs no ensemble."
        )
    scatter = noise * np.maximum(variability, 1)
    ranked = target[whole][np.lexsort((target[whole], scatter[whole]))]
    scale = float(np.median(variability[variability > 0])) if (variability > 0).any() else 1.0
    if model is not None and model.solution is not None and not spec.short_cadence:
        scale = model.solution.variability_scale
    return UnitContext(
        spec=replace(spec, tables=Tables()),
        model=model,
        method=method,
        timeline=_timeline(blocks, spec, with_ancillary=method == "ls"),
        members=np.sort(_choose(ranked, limits.max_stars)),
        coarse_members=np.sort(ranked[: min(_COARSE_STARS, limits.max_stars)]),
        reference=ranked[spread_out(ranked, _REFERENCE_STARS)],
        variability_scale=scale,
    )


def spread_out(targets: Array, count: int) -> Array:
    """Indices of a sample that depends on the targets alone, yet ignores their order on the sky."""
    return np.argsort(targets.astype(np.uint64) * _SCRAMBLE)[:count]


def _choose(ranked: Array, most: int) -> Array:
    """The quietest stars, which make the best basis, and a spread of the rest for the prior."""
    if len(ranked) <= most:
        return ranked
    best = most * 2 // 3
    return np.append(
        ranked[:best], ranked[np.linspace(best, len(ranked) - 1, most - best).astype(int)]
    )


def _timeline(blocks: list[BlockStatistics], spec: UnitSpec, with_ancillary: bool) -> Timeline:
    index = np.arange(spec.grid.length)
    source = np.argmin([part.clock_target for part in blocks], axis=0)
    steady = index * spec.grid.cadence_days
    offset = np.array([part.clock for part in blocks])[source, index] - steady
    timed = np.isfinite(offset)
    time = steady + (np.interp(index, index[timed], offset[timed]) if timed.any() else 0)
    half = sum(part.stars for part in blocks) / 2
    tweaked, dumped, unsteady, recovering = (
        np.sum([getattr(part, name) for part in blocks], axis=0) >= half
        for name in ("tweaked", "dumped", "unsteady", "recovering")
    )
    tweaks = np.flatnonzero(tweaked & ~np.roll(tweaked, 1))
    motion = _Motion.join([part.motion for part in blocks])
    return Timeline(
        cadence_days=spec.grid.cadence_days,
        time=time,
        recovering=recovering,
        dumps=np.flatnonzero(dumped & ~np.roll(dumped, 1)),
        unsteady=np.flatnonzero(unsteady),
        tweaks=tweaks if spec.settings.steps.tweaks else tweaks[:0],
        ancillary=ancillary_series(time, spec) if with_ancillary else np.empty((0, len(time))),
        motion=motion.series[spread_out(motion.target, _MOTION_STARS)].reshape(-1, len(time)),
    )
