"""Column labels as people write them: `Period (days)`, `duration_hr`, `TIME [BJD - 2454833]`."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from pdc_dask.datamodels.missions import KEPLER, MJD_ZERO, TESS

DAYS = {
    **dict.fromkeys(("d", "day", "days"), 1.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1 / 24),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 1440),
    **dict.fromkeys(("s", "sec", "seconds"), 1 / 86400),
}
_TIME_ZEROS = {
    **dict.fromkeys(("jd", "bjd", "hjd"), 0.0),
    **dict.fromkeys(("mjd", "bmjd"), MJD_ZERO),
    "bkjd": KEPLER.time_zero,
    "btjd": TESS.time_zero,
}
_CLOCKS = ("tdb", "utc", "tt")
_ERRORS = ("err", "error", "unc", "uncertainty")
_OFFSET = re.compile(r"(?<![0-9])24[0-9]{5}(?:\.[0-9]+)?")
_WORD = re.compile(rf"{_OFFSET.pattern}|[^\W_]+|%")


@dataclass(frozen=True)
class Label:
    """A column's label, split into what it holds and in which unit."""

    text: str  # as written, for messages
    name: str  # lower case, words joined by "_"
    unit: tuple[str, ...]  # words

    @classmethod
    def parse(cls, text: str, unit: str = "") -> "Label":
        """Split a label; `unit` is one that the table states apart from it."""
        plain = unicodedata.normalize("NFKC", f"{text} ({unit})").casefold()
        plain = re.sub(r"(?<=[0-9])[, ](?=[0-9]{3})", "", plain)
        outside, inside = re.split(r"[(\[]", plain, maxsplit=1)
        words, units = _WORD.findall(outside), _WORD.findall(inside)
        while words and _is_unit(words[-1]):
            units.insert(0, words.pop())
        if any(word in _ERRORS for word in units):  # "Period (days) err" is not the period
            words, units = [*words, "err"], [word for word in units if word not in _ERRORS]
        if not words and any(word in _TIME_ZEROS or word in _CLOCKS for word in units):
            words = ["time"]
        return cls(text.strip(), "_".join(words), tuple(units))

    @property
    def time_zero(self) -> float | None:
        """The Julian date at which this column is 0, if the label says so."""
        offsets = [float(word) for word in self.unit if _OFFSET.fullmatch(word)]
        zeros = offsets or [_TIME_ZEROS[word] for word in self.unit if word in _TIME_ZEROS]
        return max(zeros, default=None)

    @property
    def is_in_days(self) -> bool:
        """Whether all that the label says fits a date counted in days."""
        return all(_is_unit(word) and DAYS.get(word, 1) == 1 for word in self.unit)


@dataclass(frozen=True)
class Role:
    """A column that a table must have."""

    names: tuple[str, ...]  # the usual one first

    def find(self, labels: Sequence[Label]) -> list[int]:
        """The columns under the first of our names that occurs."""
        for name in self.names:
            if found := [index for index, label in enumerate(labels) if label.name == name]:
                return found
        return []


def _is_unit(word: str) -> bool:
    return word in DAYS or word in _TIME_ZEROS or word in _CLOCKS or bool(_OFFSET.fullmatch(word))
