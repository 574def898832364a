"""Programs and scripts written against the release keep working."""

import copy
import json

import pytest

from pdc_dask.settings.convert import build_settings
from tests.release.released import HERE
from tests.release.surface import breaks, describe

RELEASED = json.loads((HERE / "surface.json").read_text())


@pytest.mark.parametrize("part", ["names", "commands"])
def test_the_released_surface_still_exists(part):
    assert breaks(RELEASED[part], describe()[part]) == []


def test_every_released_setting_still_takes_its_values():
    for name, values in RELEASED["settings"].items():
        section, key = name.split(".")
        for value in values:
            assert getattr(getattr(build_settings({name: value}), section), key) == value


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("names/Flag/values/STEP", 128),
        ("names/Star/attributes/flux", None),
        ("names/Run/methods/star/arguments/stitch/position", 3),
        ("names/Run/methods/star/arguments/stitch/kind", "KEYWORD_ONLY"),
        ("names/open_run/arguments/mode", {"required": True}),
        ("commands/run/arguments/--pool/choices/module", None),
    ],
)
def test_a_break_is_noticed(place, value):
    changed = holder = copy.deepcopy(RELEASED)
    *parents, last = place.split("/")
    for key in parents:
        holder = holder[key]
    holder[last] = value
    if value is None:
        del holder[last]
    (found,) = breaks(RELEASED, changed)
    assert found.startswith(f"/{place}")
