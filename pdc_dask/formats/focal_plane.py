"""Channels, modules and outputs. A TESS camera counts as a module, and its CCDs as outputs."""

from pdc_dask.datamodels.units import UnitKey

KEPLER_MODULES = [module for module in range(2, 25) if module not in (5, 21)]
_OUTPUTS = 4


def channel_of(mission: str, module: int, output: int) -> int:
    """The channel that one output of a module reads."""
    return _OUTPUTS * _modules(mission).index(module) + output


def module_of(mission: str, channel: int) -> int:
    """The module that holds a channel; 0 if there is no such channel."""
    modules, place = _modules(mission), (channel - 1) // _OUTPUTS
    return modules[place] if 0 <= place < len(modules) else 0


def output_of(channel: int) -> int:
    """Which of its module's outputs a channel is."""
    return (channel - 1) % _OUTPUTS + 1


def channels_of(key: UnitKey) -> list[int]:
    """The channels that a unit serves: its own, or all four of a pooled module."""
    if key.channel:
        return [key.channel]
    return [channel_of(key.mission, key.module, output + 1) for output in range(_OUTPUTS)]


def _modules(mission: str) -> list[int]:
    return [1, 2, 3, 4] if mission == "tess" else KEPLER_MODULES
