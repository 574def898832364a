"""Building, checking and writing settings."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from pdc_dask.datamodels.errors import InputError
from pdc_dask.settings import Settings
from pdc_dask.settings.convert import as_mapping, as_toml, build_settings, differences
from pdc_dask.settings.paper import MapSettings

MANUAL = Path(__file__).parents[2] / "docs" / "commands.md"


def test_every_default_is_valid_and_survives_toml():
    assert build_settings(tomllib.loads(as_toml(Settings()))) == Settings()


def test_toml_gives_changed_values_and_what_is_allowed():
    changed = build_settings({"outliers.threshold": 4, "steps.enabled": False}, method="ls")
    assert build_settings(tomllib.loads(as_toml(changed))) == changed != Settings()
    assert '(one of multiscale, solo, map, ls)\nmethod = "ls"' in as_toml(changed)


@pytest.mark.parametrize(
    "given",
    [
        {"base": {"map": {"vectors": 6}}},
        {"base": {"map.vectors": np.int64(6)}},
        {"base": {"Map": {"VECTORS": 6.0}}},
        {"base": Settings(map=MapSettings(vectors=6))},
        {"base": {"map.vectors": 3}, "assignments": ["map.vectors=4", " map.vectors = 6"]},
    ],
)
def test_ways_to_give_a_setting(given):
    settings = build_settings(**given)
    assert settings == Settings(map=MapSettings(vectors=6))
    assert type(settings.map.vectors) is int


def test_assignments_are_converted():
    texts = ["steps.enabled=No", "cotrend.method='MAP'", "input.gap-bits=0x21"]
    settings = build_settings(assignments=texts)
    assert not settings.steps.enabled
    assert (settings.cotrend.method, settings.input.gap_bits) == ("map", 33)


@pytest.mark.parametrize(
    ("name", "nearest"),
    [
        ("map.vectros", "map.vectors"),
        ("outlier.threshold", "outliers.threshold"),
        ("method", "cotrend.method"),
        ("harmonics", "harmonics.enabled"),
    ],
)
def test_a_misspelt_name_is_refused_with_the_nearest(name, nearest):
    with pytest.raises(InputError, match=f"no setting '{name}'; the nearest is '{nearest}'"):
        build_settings({name: 1})


@pytest.mark.parametrize(
    ("name", "value", "allowed"),
    [
        *[("map.vectors", value, "a whole number") for value in (2.5, True, "six", None, [6])],
        *[("input.flux_offset", v, "a finite number") for v in (np.nan, "inf", "1,5", 10**400)],
        ("map.vectors", 0, "from 1 to 64"),
        ("map.vectors", 65, "from 1 to 64"),
        ("steps.enabled", "maybe", "true or false"),
        ("cotrend.method", "pca", "one of multiscale, solo, map, ls"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_value_is_refused(name, value, allowed):
    with pytest.raises(InputError, match=f"{name} must be {allowed}"):
        build_settings({name: value})


def test_a_settings_object_is_checked_too():
    with pytest.raises(InputError, match=r"map\.vectors"):
        build_settings(Settings(map=MapSettings(vectors=-1)))


def test_an_assignment_needs_a_value():
    with pytest.raises(InputError, match=r"section\.key=value"):
        build_settings(assignments=["map.vectors"])


def test_differences():
    before, after = as_mapping(Settings()), as_mapping(build_settings(method="map"))
    assert differences(before, before) == []
    assert differences(before, after) == ['cotrend.method: "multiscale" -> "map"']
    assert differences({}, {"a": {"b": True}}) == ["a.b: unset -> true"]


def test_the_manuals_examples_are_valid():
    manual = MANUAL.read_text()
    (example,) = re.findall(r"(?s)```toml\n(.*?)```", manual)
    assignments = re.findall(r"--set (\w+\.\w+=[\w.]+)", manual)
    assert build_settings(tomllib.loads(example)) != Settings()
    assert build_settings(assignments=assignments) != Settings()
