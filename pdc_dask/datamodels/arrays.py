"""Records of arrays, and the base class for those with one row for each star."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Record:
    """An immutable bundle of arrays that knows its size."""

    def __sizeof__(self) -> int:
        # A scheduler asks this before it moves a block between workers.
        values = [getattr(self, field.name) for field in fields(self)]
        return sum(v.nbytes if isinstance(v, np.ndarray) else v.__sizeof__() for v in values)


@dataclass(frozen=True, eq=False)
class Rows(Record):
    """A record whose every field is None, an array with a row for each star, or more Rows."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def take(self, rows: Array | slice | int) -> Self:
        """The chosen stars, by index, mask or slice."""
        chosen = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None:
                chosen[field.name] = value.take(rows) if isinstance(value, Rows) else value[rows]
        return replace(self, **chosen)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """All the stars of `parts`, in order. An optional field must be in all parts or none."""
        if len(parts) == 1:
            return parts[0]
        joined: dict[str, Any] = {}
        for field in fields(cls):
            values = [getattr(part, field.name) for part in parts]
            if isinstance(values[0], Rows):
                joined[field.name] = type(values[0]).join(values)
            else:
                joined[field.name] = None if values[0] is None else np.concatenate(values)
        return cls(**joined)
