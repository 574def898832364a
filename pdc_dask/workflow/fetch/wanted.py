"""What the user asked to fetch, checked before any request. Imports nothing heavy."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.targets import number_in, parse_target

NEIGHBOURS = 100
_PERIODS = {"kepler": range(18), "k2": range(20), "tess": range(1, 1000)}
_CHANNELS = {"kepler": range(1, 85), "k2": range(1, 85), "tess": range(1, 17)}


@dataclass(frozen=True)
class Wanted:
    """Stars with their neighbours or, without any, whole channels. None chooses all."""

    mission: str
    targets: tuple[int, ...]
    neighbours: int
    periods: frozenset[int] | None
    channels: frozenset[int] | None

    @property
    def period_word(self) -> str:
        """Quarter, campaign or sector."""
        return MISSIONS[self.mission].period_keyword.lower()

    def star(self, target: int) -> str:
        """A target's name."""
        return f"{MISSIONS[self.mission].catalogue} {target}"


def check_wanted(
    targets: Sequence[object],
    neighbours: int | None,
    mission: str | None,
    periods: frozenset[int] | None,
    channels: frozenset[int] | None,
) -> Wanted:
    """The arguments of a fetch as one record, or an InputError."""
    mission = _mission_of(targets) if mission is None else str(mission).lower()
    if mission not in _PERIODS:
        raise InputError(f"cannot fetch the mission {mission!r}: choose {', '.join(_PERIODS)}")
    if not targets and neighbours is not None:
        raise InputError("neighbours need a target; name one, such as 'KIC 757450'")
    if not targets and not (periods and channels):
        raise InputError(
            "nothing to fetch: name a target, such as 'KIC 757450', or both a quarter and a channel"
        )
    if neighbours is not None and not (isinstance(neighbours, Integral) and neighbours >= 0):
        raise InputError(f"neighbours must be a whole number of 0 or more, not {neighbours!r}")
    numbers = tuple(dict.fromkeys(number_in(MISSIONS[mission], target) for target in targets))
    count = NEIGHBOURS if neighbours is None else int(neighbours)
    wanted = Wanted(mission, numbers, count, periods, channels)
    for word, chosen, known in [
        (wanted.period_word, periods, _PERIODS[mission]),
        ("channel", channels, _CHANNELS[mission]),
    ]:
        if chosen is not None and not chosen:
            raise InputError(f"the list of {word}s is empty; leave it out to take all")
        if unknown := sorted(set(chosen or ()) - set(known)):
            raise InputError(
                f"{MISSIONS[mission].name} has no {word} {unknown[0]}: choose {known[0]} to "
                f"{known[-1]}, or name another mission"
            )
    return wanted


def _mission_of(targets: Sequence[object]) -> str:
    named = [parse_target(target) for target in targets]
    missions = [m for m in _PERIODS if MISSIONS[m].catalogue in {t.catalogue for t in named}]
    if len(missions) > 1:
        raise InputError(
            f"the targets are of {' and '.join(missions)}; fetch one mission at a time"
        )
    if named and not missions:
        raise InputError(
            f"{named[0]} may be a KIC, EPIC or TIC number, each another star. Write it as in "
            f"'KIC {named[0]}', or name the mission."
        )
    return missions[0] if missions else "kepler"
