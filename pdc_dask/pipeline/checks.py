"""No setting is silently without effect: it works, or it earns a warning."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import fields
from typing import Any

from pdc_dask.datamodels.missions import MISSIONS, Mission
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.pipeline.spec import ALONE
from pdc_dask.settings import Settings

_LEARNING = ("ensemble", "multiscale.max_vectors", "map.variability_cut", "map.correlated_share")


def gap_bits(settings: Settings, mission: Mission) -> int:
    """The quality bits that make a cadence a gap."""
    chosen = settings.input.gap_bits
    return mission.gap_bits if chosen < 0 else chosen & ~mission.pdc_bits


def check_settings(
    settings: Settings,
    keys: Collection[UnitKey],
    model_methods: Collection[str] = (),
    inherited: Mapping[str, Any] | None = None,
) -> None:
    """Warn of each changed setting, and each gap bit, that cannot affect these units.

    `model_methods` are those of the models that are applied: "cbv" for a CBV file. Settings
    that are `inherited` from such a model, by section, do not count as changed.
    """
    for mission in sorted({key.mission for key in keys}):
        _warn_of_unread_bits(settings.input.gap_bits, MISSIONS[mission])
    chosen = settings.cotrend.method
    methods = {chosen if method == "cbv" else method for method in model_methods} or {chosen}
    if not model_methods and any(key.is_short_cadence for key in keys):
        methods.add("ls")  # with `map`, or with engineering series
    reasons = list(_idle(settings, methods, set(model_methods)))
    for name in _changed(settings, inherited or {}):
        for names, reason in reasons:
            if name in names or name.partition(".")[0] in names:
                warnings.warn(f"the setting {name} has no effect: {reason}", stacklevel=2)
                break


def _warn_of_unread_bits(chosen: int, mission: Mission) -> None:
    """Not an error, because a mask of all bits is a fair way to ask for the strictest."""
    if chosen > 0 and (unread := chosen & mission.pdc_bits):
        bits = ", ".join(str(1 << bit) for bit in range(32) if unread >> bit & 1)
        warnings.warn(
            f"input.gap_bits includes {bits}, which in {mission.name} files is set by the "
            f"archive's own correction and is never read; {chosen & ~unread} is used",
            stacklevel=3,
        )


def _changed(settings: Settings, inherited: Mapping[str, Any]) -> Iterator[str]:
    for section in fields(settings):
        values = getattr(settings, section.name)
        for field in fields(values):
            usual = inherited.get(section.name, {}).get(field.name, field.default)
            if getattr(values, field.name) != usual:
                yield f"{section.name}.{field.name}"


def _idle(
    settings: Settings, methods: set[str], models: set[str]
) -> Iterator[tuple[tuple[str, ...], str]]:
    """Settings or whole sections that nothing will read, and why."""
    for method in sorted({"multiscale", "map", "ls"} - methods):
        yield (method,), f"the method is {' or '.join(sorted(methods))}"
    if settings.cotrend.method not in methods:
        yield ("cotrend.method",), "a finished run is applied with the method that made it"
    if models:
        yield (*_LEARNING, "map.entropy_cleaning"), "a model is applied, so nothing is learnt"
    if models == {"cbv"}:
        yield ("map.magnitude_weight", "map.prior_gain"), "a CBV file has no prior"
    else:
        if "cbv" not in models:
            yield ("map.reduced_vectors",), "it serves only a basis without a prior"
        if models and "cbv" not in models:
            yield ("map.vectors",), "a finished run is applied with all of its vectors"
    if methods <= set(ALONE):
        yield ("ensemble.min_stars",), f"the method {min(methods)} needs no ensemble"
    if not settings.steps.enabled:
        yield ("steps.threshold", "steps.margin"), "steps.enabled is false"
    if not settings.outliers.enabled:
        yield ("outliers.threshold",), "outliers.enabled is false"
    if not settings.harmonics.enabled:
        yield ("cleaning.iterations",), "passes differ only if harmonics.enabled is true"
        if "ls" not in methods:
            yield ("harmonics",), "harmonics.enabled is false"
