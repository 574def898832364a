"""The names of stars, as people write them. Imports nothing heavy."""

import re
import unicodedata
from numbers import Integral
from typing import NamedTuple

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import GENERIC, Mission

_PREFIXES = {"kic": "KIC", "kplr": "KIC", "epic": "EPIC", "ktwo": "EPIC", "tic": "TIC"}
_NAME = re.compile(rf"\s*({'|'.join(_PREFIXES)}|)[\s_\u2212-]*(\d{{1,18}})(?:[.,]00?)?\s*")
_THOUSANDS = re.compile(r"(?<=\d)[ ,'\u2019](?=\d{3}(?!\d))")


class Target(NamedTuple):
    """A star's number, and its catalogue if that was named."""

    catalogue: str | None
    number: int

    def __str__(self) -> str:
        return f"{self.catalogue} {self.number}" if self.catalogue else str(self.number)


def parse_target(target: object) -> Target:
    """The star meant by 757450, "KIC 757450", "kplr000757450" or a spreadsheet's "757,450.0"."""
    if isinstance(target, Integral) or (isinstance(target, float) and target.is_integer()):
        return Target(None, int(target))
    if isinstance(target, str):
        plain = _THOUSANDS.sub("", unicodedata.normalize("NFKC", target).casefold())
        if named := _NAME.fullmatch(plain):
            return Target(_PREFIXES.get(named[1]), int(named[2]))
    raise InputError(
        f"{target!r} is no target; give its catalogue number, or a name such as 'KIC 757450'"
    )


def fits_mission(catalogue: str | None, mission: Mission) -> bool:
    """Whether a number in `catalogue` can be a star of `mission`. None is any catalogue."""
    return catalogue in (None, mission.catalogue) or mission.name == GENERIC.name


def number_in(mission: Mission, target: object) -> int:
    """The number of a star of `mission`; an InputError if it has another mission's prefix."""
    named = parse_target(target)
    if not fits_mission(named.catalogue, mission):
        raise InputError(
            f"{named} is not a {mission.name} target: each catalogue numbers its stars "
            f"differently. Give its {mission.catalogue} number."
        )
    return named.number
