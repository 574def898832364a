"""Settings to and from mappings, `section.key=value` assignments and TOML."""

import difflib
import json
import math
import numbers
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import Field, asdict, fields, replace
from typing import Any

from pdc_dask.datamodels.errors import InputError
from pdc_dask.settings import Settings

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


def build_settings(
    base: Settings | Mapping[str, Any] | None = None,
    *,
    method: str | None = None,
    assignments: Sequence[str] = (),
) -> Settings:
    """Combine and check settings. Each argument overrides those before it.

    Parameters
    ----------
    base
        Settings, or a mapping that is nested by section or has dotted keys.
    method
        Short for the setting `cotrend.method`.
    assignments
        Strings of the form `section.key=value`.

    Raises
    ------
    InputError
        If a name is unknown, or a value has the wrong type or is out of range.
    """
    if isinstance(base, Settings):
        base = as_mapping(base)
    if base is not None and not isinstance(base, Mapping):
        raise InputError(
            f"settings must be a mapping such as {{'map.vectors': 6}}, not {type(base).__name__}"
        )
    given = list(_flatten(base or {}))
    if method is not None:
        given.append(("cotrend.method", method))
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"{assignment!r} sets nothing; write it as section.key=value")
        given.append((name, text.strip().strip("\"'")))

    declared = _declared()
    settings = Settings()
    for written, value in given:
        name = written.strip().lower().replace("-", "_")
        if name not in declared:
            raise _unknown(written.strip(), list(declared))
        section, key = name.split(".")
        changed = replace(getattr(settings, section), **{key: _check(name, declared[name], value)})
        settings = replace(settings, **{section: changed})
    return settings


def as_mapping(settings: Settings) -> dict[str, dict[str, Any]]:
    """Plain values by section and key, fit for JSON."""
    return asdict(settings)


def as_toml(settings: Settings) -> str:
    """A settings file that gives every setting with its meaning and its allowed values."""
    lines = []
    for name in as_mapping(settings):
        section = getattr(settings, name)
        if not fields(section):
            continue
        lines += [*_comment(section.__doc__.splitlines()[0]), f"[{name}]"]
        for item in fields(section):
            allowed = _allowed(item)
            lines += _comment(item.metadata["meaning"] + (f" ({allowed})" if allowed else ""))
            lines.append(f"{item.name} = {json.dumps(getattr(section, item.name))}")
        lines.append("")
    return "\n".join(lines)


def differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """A line for each setting that differs between two mappings, such as `map.vectors: 8 -> 6`."""
    old, new = dict(_flatten(before)), dict(_flatten(after))

    def show(values: dict[str, Any], name: str) -> str:
        return json.dumps(values[name]) if name in values else "unset"

    return [
        f"{name}: {show(old, name)} -> {show(new, name)}"
        for name in old | new
        if old.get(name) != new.get(name)
    ]


def _declared() -> dict[str, Field[Any]]:
    defaults = Settings()
    return {
        f"{section.name}.{item.name}": item
        for section in fields(defaults)
        for item in fields(getattr(defaults, section.name))
    }


def _flatten(mapping: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _unknown(written: str, names: list[str]) -> InputError:
    def likeness(name: str) -> float:
        # A key is often right but lacks its section.
        candidate = name if "." in written else name.partition(".")[2]
        in_section = name.startswith(f"{written.lower()}.")
        return max(difflib.SequenceMatcher(None, written.lower(), candidate).ratio(), in_section)

    return InputError(
        f"there is no setting {written!r}; the nearest is {max(names, key=likeness)!r}"
        " (`pdc config` lists them all)"
    )


def _check(name: str, declared: Field[Any], given: Any) -> Any:
    kind, rules = type(declared.default), declared.metadata
    value = _convert(given, kind)
    if value is None:
        raise InputError(f"{name} must be {_KINDS[kind]}, not {given!r}")
    if rules["choices"]:
        value = value.lower()
    if (
        (rules["choices"] and value not in rules["choices"])
        or (rules["minimum"] is not None and value < rules["minimum"])
        or (rules["maximum"] is not None and value > rules["maximum"])
    ):
        raise InputError(f"{name} must be {_allowed(declared)}, not {given!r}")
    return value


def _convert(value: Any, kind: type) -> Any:
    """`value` as a `kind`, or None if that would change its meaning."""
    if getattr(value, "shape", None) == ():  # a numpy scalar
        value = value.item()
    if isinstance(value, str):
        value = value.strip()
        if kind is not str:
            value = _BOOLEANS.get(value.lower()) if kind is bool else _parse_number(value)
    if kind in (str, bool):
        return value if isinstance(value, kind) else None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return None
    if not value < 2**63 or value < -(2**63) or (kind is int and value != math.floor(value)):
        return None
    return kind(value)


def _parse_number(text: str) -> float | None:
    try:
        return int(text, 0) if text.lower().startswith(("0x", "0b")) else float(text)
    except ValueError:
        return None


def _allowed(declared: Field[Any]) -> str:
    choices, low, high = (declared.metadata[rule] for rule in ("choices", "minimum", "maximum"))
    if choices:
        return f"one of {', '.join(choices)}"
    if low is not None and high is not None:
        return f"from {low} to {high}"
    if low is not None:
        return f"at least {low}"
    return "" if high is None else f"at most {high}"


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")
