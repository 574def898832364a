"""Describe the public surface of the pdc_dask that is imported, and what another one lacks."""

import argparse
import dataclasses
import enum
import inspect
import re

import pdc_dask
from pdc_dask.cli.parser import build_parser
from pdc_dask.settings import Settings

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def describe():
    """The surface as nested mappings, fit for JSON."""
    return {
        "names": {name: _public(getattr(pdc_dask, name)) for name in pdc_dask.__all__},
        "commands": _command(build_parser()),
        "settings": _settings(),
    }


def breaks(released, current, where=""):
    """A line for each part of `released` that `current` lacks or has changed. Additions pass."""
    if not (isinstance(released, dict) and isinstance(current, dict)):
        return [] if released == current else [f"{where}: {released!r} became {current!r}"]
    found = []
    for key, value in released.items():
        if key in current:
            found += breaks(value, current[key], f"{where}/{key}")
        else:
            found.append(f"{where}/{key} is gone")
    if where.endswith("/arguments"):
        new = (name for name in current if name not in released and current[name]["required"])
        found += [f"{where}/{name} is new and required" for name in new]
    return found


def _public(thing):
    if inspect.isfunction(thing):
        return {"arguments": _arguments(thing)}
    if not inspect.isclass(thing):
        return {"type": type(thing).__name__}
    described = {"bases": {base.__name__: True for base in thing.__mro__[1:]}}
    if issubclass(thing, enum.Enum):
        values = {name: member.value for name, member in thing.__members__.items()}
        return {"bases": {"int": issubclass(thing, int)}, "values": values}
    if issubclass(thing, Exception):
        return described
    members = {n: m for n, m in inspect.getmembers(thing) if not n.startswith("_")}
    methods = {n: {"arguments": _arguments(m)} for n, m in members.items() if inspect.isfunction(m)}
    attributes = members.keys() - methods.keys()
    attributes |= set(re.findall(r"self\.([a-z]\w*)[^=\n(]* = ", inspect.getsource(thing)))
    if dataclasses.is_dataclass(thing):
        attributes |= {f.name for f in dataclasses.fields(thing) if not f.name.startswith("_")}
        described["arguments"] = _arguments(thing)
    return described | {"methods": methods, "attributes": dict.fromkeys(sorted(attributes), True)}


def _arguments(function):
    described = {}
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        variadic = argument.kind.name.startswith("VAR_")
        required = argument.default is argument.empty and not variadic
        entry = {"kind": argument.kind.name, "required": required}
        if argument.kind.name in POSITIONAL:
            entry["position"] = position
        if argument.default is not argument.empty:
            entry["default"] = repr(argument.default)
        described[argument.name] = entry
    return described


def _command(parser):
    arguments, commands, position = {}, {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            commands = {name: _command(command) for name, command in action.choices.items()}
            continue
        entry = {"values": action.nargs, "required": action.required}
        entry |= {"default": repr(action.default), "repeats": _repeats(action)}
        if action.choices:
            entry["choices"] = dict.fromkeys(action.choices, True)
        if action.option_strings:
            arguments |= dict.fromkeys(action.option_strings, entry)
        else:
            arguments[f"positional {position}"] = entry
            position += 1
    return {"arguments": arguments} | commands


def _repeats(action):
    return isinstance(action, argparse._AppendAction)


def _settings():
    """Values that each setting accepts: its default, its limits and its choices."""
    described, defaults = {}, Settings()
    for section in dataclasses.fields(defaults):
        for item in dataclasses.fields(getattr(defaults, section.name)):
            rules = item.metadata
            values = [item.default, rules["minimum"], rules["maximum"], *(rules["choices"] or ())]
            accepted = list(dict.fromkeys(value for value in values if value is not None))
            described[f"{section.name}.{item.name}"] = accepted
    return described
