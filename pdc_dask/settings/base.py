"""How a setting is declared."""

from dataclasses import field
from typing import Any, TypeVar

Value = TypeVar("Value", bool, int, float, str)


def setting(
    default: Value,
    meaning: str,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    choices: tuple[str, ...] | None = None,
) -> Value:
    """A dataclass field with its meaning and its allowed values (both bounds inclusive)."""
    metadata = {"meaning": meaning, "minimum": minimum, "maximum": maximum, "choices": choices}
    declared: Any = field(default=default, metadata=metadata)
    return declared
