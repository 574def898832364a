"""Regressors for the light that an aperture loses as the image moves."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdc_dask.algorithms.solo.families import Family, Measured, measured, products, smooth, waves
from pdc_dask.datamodels.arrays import Array

_WILD = 1.0  # central ranges
_FAST_DAYS = 2.0
_ROLL_PIXELS = 0.15  # fast motion over such a range meets the structure of the pixels
# Orders of the waves along the roll, and across it or in time; each block is one family.
_ROLL = (slice(1, 5), slice(5, 11), slice(11, 25))
_ROLL_ACROSS = ((slice(1, 5), slice(1, 3)), (slice(5, 11), slice(1, 3)))
_ROLL_IN_TIME = (
    (slice(1, 5), slice(1, 4)),
    (slice(5, 11), slice(1, 4)),
    (slice(11, 19), slice(1, 3)),
    (slice(1, 5), slice(4, 10)),
)
_ROUGHNESS, _ROUGHNESS_IN_TIME = 1.5, 1.0  # the prior's width falls as the order to this power
_JITTER_DAYS = (0.1, 0.3, 1.0, 3.0)
_SHAKE_DAYS, _SHAKE_CADENCES = (0.008, 0.03, 0.1, 0.3, 1.0), 8


@dataclass(frozen=True, eq=False)
class Track:
    """An image's path in pixels, along its main direction of fast motion and across it."""

    place: Array  # [2, cadence]
    fast: Array
    known: Array

    @classmethod
    def of(cls, motion: Measured, cadence_days: float) -> "Track":
        known = motion.known
        place = motion.series - motion.series.mean(axis=1, where=known, keepdims=True)
        fast = (place - smooth(place, _FAST_DAYS / cadence_days, known)) * known
        axes = np.linalg.eigh(fast @ fast.T)[1][:, ::-1].T
        axes *= np.sign(axes[[0, 1], np.abs(axes).argmax(axis=1)])[:, None]
        return cls(axes @ place, axes @ fast, known)

    @property
    def rolls(self) -> bool:
        return bool(np.ptp(np.quantile(self.fast[0, self.known], [0.01, 0.99])) > _ROLL_PIXELS)


@dataclass(frozen=True, eq=False)
class MotionTerms:
    families: list[Family]
    known: Array  # bool [cadence]: elsewhere they are interpolated, and must not be fitted
    rolls: bool = False
    centroid_alone: bool = False


def motion_terms(
    pointing: Array | None, centroid: Array | None, gaps: Array, protected: Array, days: float
) -> MotionTerms:
    """The regressors that suit the size of this star's motion, and what is known of it."""

    def track(series: Array | None, unknown: Array) -> Track | None:
        motion = measured(series, unknown, _WILD)
        return None if motion is None else Track.of(motion, days)

    shared = track(pointing, gaps)
    if shared is not None and not shared.rolls:
        return MotionTerms(list(_jitter_families(shared, days)), shared.known)
    # On a steep slope, a bright star's centroid is more exact than the pointing.
    own = track(centroid, gaps)
    if (along := own if own is not None and own.rolls else shared) is not None:
        return MotionTerms(list(_roll_families(along, shared)), along.known, True, shared is None)
    # A centroid moves when the star dims, so in a transit it is interpolated.
    if (own := track(centroid, gaps | protected)) is not None:
        return MotionTerms([Family("centroid", own.place)], own.known | protected, False, True)
    return MotionTerms([], ~gaps)


def _roll_families(track: Track, pointing: Track | None) -> Iterator[Family]:
    """A smooth function of the place along `track`, which changes across it and in time.

    The place across comes from the `pointing` alone. A centroid shifts a little with the star's
    own brightness. Along the roll that is swamped; across it, a fit would use it to erase the star.
    """
    along = track.place[0]
    roll = _falling(waves(along, _ROLL[-1].stop), _ROUGHNESS)
    roll -= roll.mean(axis=1, where=track.known, keepdims=True)
    clock = _falling(waves(np.arange(len(along)), _ROLL_IN_TIME[-1][1].stop), _ROUGHNESS_IN_TIME)
    for power in (1, 2, 3):
        yield Family(f"roll to the power {power}", along[None] ** power)
    for orders in _ROLL:
        yield Family("roll", roll[orders])
    for orders, in_time in _ROLL_IN_TIME:
        yield Family("roll in time", products(roll[orders], clock[in_time]))
    # The image is smeared within a cadence. The slower side ignores the thruster's jump.
    step = np.abs(np.diff(along))
    speed = np.minimum(np.append(step, step[-1]), np.append(step[0], step))
    smear = np.minimum(speed, np.quantile(speed, 0.99)) ** 2
    yield Family("smear", np.vstack([smear, roll[1:4] * smear]))
    if pointing is not None:
        across, wobble = pointing.place[1], pointing.fast[1]
        side = _falling(waves(across, _ROLL_ACROSS[-1][1].stop), _ROUGHNESS)
        yield Family("across", across[None])
        yield Family("across, quadratic", np.array([across**2, 2**0.5 * along * across]))
        yield Family("wobble", np.vstack([wobble, roll[1:5] * wobble]))
        for orders, sideways in _ROLL_ACROSS:
            yield Family("roll and across", products(roll[orders], side[sideways]))


def _jitter_families(pointing: Track, cadence_days: float) -> Iterator[Family]:
    """For an image that moves by a small part of a pixel."""
    place, known = pointing.place, pointing.known
    clock = waves(np.arange(len(known)), 7)
    yield Family("linear", place)
    yield Family("quadratic", _squares(place))
    for orders in (slice(1, 3), slice(3, 8)):
        yield Family("jitter in time", products(pointing.fast, clock[orders]))
    # Each time scale has its own cost: fast motion is partly noise, and slow comes with focus.
    for days in _JITTER_DAYS:
        if days > 3 * cadence_days:
            yield Family("jitter", place - smooth(place, days / cadence_days, known))
    # Shaking within a cadence blurs the image. Shaking between cadences is all that shows of it.
    shake = _squares(place - smooth(place, _SHAKE_CADENCES, known))
    yield Family("shake", shake)
    for days in _SHAKE_DAYS:
        if days > 2 * cadence_days:
            yield Family("blur", smooth(shake[:1] + shake[2:], days / cadence_days, known))
    stretch = np.array([shake[0] - shake[2], 2**0.5 * shake[1]])
    yield Family("blur's direction", smooth(stretch, _JITTER_DAYS[0] / cadence_days, known))


def _squares(place: Array) -> Array:
    return np.array([place[0] ** 2, 2**0.5 * place[0] * place[1], place[1] ** 2])


def _falling(by_order: Array, power: float) -> Array:
    orders = np.maximum(np.arange(len(by_order), dtype=np.float32), 1)
    return by_order / orders[:, None] ** power
