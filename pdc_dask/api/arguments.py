"""What the public functions and the command share in handling their arguments."""

import os
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.config import read_config
from pdc_dask.formats.reading import StrPath, blaming
from pdc_dask.formats.run_folder import MANIFEST, RunFolder
from pdc_dask.formats.store.record import read_record
from pdc_dask.settings import Settings
from pdc_dask.settings.convert import build_settings


def as_paths(inputs: StrPath | Iterable[StrPath]) -> list[StrPath]:
    """One path or several, as a list."""
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("inputs must be paths; for light curves in memory, use pdc_dask.correct")
    return paths


def as_numbers(given: int | Iterable[int] | None, name: str) -> frozenset[int] | None:
    """One whole number or several, as a set."""
    if given is None:
        return None
    numbers = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(number, Integral) for number in numbers):
        raise InputError(f"{name} must be a whole number or several, not {given!r}")
    return frozenset(map(int, numbers))


def as_folder(path: StrPath) -> Path:
    """A path that means the same in every process."""
    if not os.fspath(path):
        raise InputError("a folder's name is empty; give . for the current one")
    return Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 - Path's raises on "~x"


def load_settings(
    settings: Mapping[str, Any] | StrPath | None, base: Mapping[str, Any] | None = None
) -> Settings:
    """Settings from a mapping or a TOML file, laid over the sections of `base`."""
    if isinstance(settings, str | os.PathLike):
        content = read_config(settings)
        with blaming(os.fspath(settings)):
            return load_settings(content, base)
    if not isinstance(settings, Mapping):
        return build_settings(base if settings is None else settings)
    dotted = {f"{s}.{key}": v for s, section in (base or {}).items() for key, v in section.items()}
    return build_settings({**dotted, **settings})


def settings_of_model(model: Path) -> Mapping[str, Any]:
    """What a model was made with, so that a star comes out as it would have inside that run."""
    if not os.path.lexists(model):
        raise InputError(f"the model {model} does not exist. Give a run folder or a CBV file.")
    if (model / MANIFEST).exists():
        return RunFolder(model).manifest.settings
    record = read_record(model)
    return record.settings if record else {}


def require_method_of(model: Path, settings: Settings) -> None:
    """Refuse a method that would ignore the model, or that the model would overrule."""
    require_method(f"the model {model}", settings_of_model(model), settings)


def require_method(model: str, made_with: Mapping[str, Any], settings: Settings) -> None:
    """The same for a model of this name and these settings, of which basis vectors have none."""
    own, asked = made_with.get("cotrend", {}).get("method"), settings.cotrend.method
    if own is None and asked in ("ls", "solo"):
        raise InputError(f"the method {asked} uses no basis; leave out either it or {model}")
    if own not in (None, asked):
        raise InputError(
            f"{model} was made with the method {own}, and cannot be applied with "
            f"{asked}. Leave out the method, or give a run made with {asked}."
        )
