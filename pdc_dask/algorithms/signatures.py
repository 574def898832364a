"""The kernels that a correction calls, with their types, so that they can be compiled ahead.

A kernel that is missing here still works: it is compiled when it is first called.
"""

from importlib import import_module
from typing import Any, NamedTuple


class Signature(NamedTuple):
    """One kernel for one set of argument types."""

    name: str  # below this package
    types: str  # in numba's notation
    methods: tuple[str, ...] = ()  # that call it; none means all

    @property
    def kernel(self) -> Any:
        module, _, function = self.name.rpartition(".")
        return getattr(import_module(f"{__package__}.{module}"), function)


_FLUX, _MASK = "f4[:, ::1]", "b1[:, ::1]"
# The slowest to compile are at the ends, from which two processes work towards each other.
_SIGNATURES = (
    Signature("statistics._select", f"i4[:, ::1], {_MASK}, i4[::1], i4[:, ::1]"),
    Signature("steps.window._bin_covariance", "i8[::1], i8[::1], f8[::1], f8[:, ::1]"),
    Signature(
        "steps.shapes._trapezoids", "f8[::1], i8[::1], f8[::1], f8[::1], f8[::1], f8[:, ::1]"
    ),
    Signature("events._keep_unbeaten", "i8[::1], f4[::1], i4[::1], i8, b1[::1]"),
    Signature("events._best_boxes", f"{_FLUX}, u8[::1], {_FLUX}, {_FLUX}, i4[:, ::1]"),
    Signature(
        "steps.vetting._survey",
        f"{_FLUX}, {_FLUX}, i4[:, ::1], i8[::1], i8[::1], i8, b1[::1], f4[::1], f4[::1]",
    ),
    Signature("events._sample_boxes", f"{_FLUX}, {_MASK}, u8[::1], u8[::1], f4[:, :, ::1]"),
    Signature("statistics._accumulate", f"{_FLUX}, {_FLUX}"),
    Signature("statistics._bridge", f"{_FLUX}, i8[::1], i8[::1], i8[::1]"),
    Signature("multiscale.posterior._invert", "f8[:, :, ::1], f8[::1]", ("multiscale",)),
    Signature(
        "multiscale.shape._pass_along",
        "f8[:, :, ::1], f8[:, ::1], i8, i8, i8, f8[:, ::1], f8[:, ::1], f8[:, :, ::1]",
        ("multiscale", "solo"),
    ),
    Signature(
        "multiscale.basis._band_overlap",
        f"{_FLUX}, {_FLUX}, i8[::1], f8[:, :, ::1]",
        ("multiscale",),
    ),
    Signature(
        "map.prior._add_likelihood",
        3 * "f8[:, ::1], " + "f8[:, :, ::1]" + 2 * ", f8[:, ::1]",
        ("map",),
    ),
    Signature("regression._bisquare", f"{_FLUX}, {_MASK}, f4[::1], {_FLUX}", ("map", "ls")),
    Signature("solo.evidence._precision", "f8[::1], i8[::1]", ("solo",)),
    Signature("noise.bands._band_power", f"{_FLUX}, i8[::1], f8[:, ::1]"),
    Signature("gap_fill.autoregression._filter", "f8[::1], f8[:, ::1], i8[::1], f8[::1]"),
    Signature("gap_fill.autoregression._solve_banded", "f8[:, ::1], i8[::1], f8, f8[::1]"),
    Signature(
        "gap_fill.autoregression._normal_equations",
        "i8[::1], f8[:, ::1], f8[::1], f8[::1], i8[::1], f8[:, ::1], f8[::1]",
    ),
    Signature("gap_fill.autoregression._burg", "f4[::1], f4[::1], i8[:, ::1], f4[::1], f8[:, ::1]"),
    Signature("noise.infill._levinson", "f8[:, ::1], i8[::1], i8[::1]" + 4 * ", f8[::1]"),
)


def signatures_of(method: str) -> list[Signature]:
    """What a correction with this cotrending method calls."""
    return [entry for entry in _SIGNATURES if not entry.methods or method in entry.methods]
