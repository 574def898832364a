"""docs/formats.md stays true to the code."""

import re
from pathlib import Path

import pytest
import xarray as xr
from astropy.io import fits

from pdc_dask.datamodels.flags import FLAG_MEANINGS, NOTE_MEANINGS, Note
from pdc_dask.formats.exports.keywords import STALE
from pdc_dask.formats.store.unit import Store
from pdc_dask.formats.store.variables import STORED
from tests.formats.stores import make_up, simulated_files

PAGE = (Path(__file__).parents[2] / "docs" / "formats.md").read_text()


def rows_under(heading):
    section = re.search(rf"^#+ {heading}\n(.*?)^#", PAGE, re.MULTILINE | re.DOTALL)[1]
    return [line for line in section.splitlines() if line.startswith("|")][2:]


def test_variable_table_is_the_schema():
    rows = [row.split("|")[1:3] for row in rows_under("Variables")]
    listed = [
        (name, tuple(dimensions.strip().split(", ")))
        for dimensions, names in rows
        for name in re.findall(r"`(\w+)`", names)
    ]
    assert sorted(listed) == sorted((name, v.dimensions) for name, v in STORED.items())


@pytest.mark.parametrize(
    ("heading", "meanings"), [("Flags", FLAG_MEANINGS), ("Notes", NOTE_MEANINGS)]
)
def test_bit_tables_are_the_flags(heading, meanings):
    listed = [row for row in rows_under(heading) if row[2].isdigit()]
    assert listed == [f"| {int(bit)} | `{bit.name}` | {text} |" for bit, text in meanings.items()]


def test_every_attribute_keyword_and_column_is_named(tmp_path):
    files = simulated_files(tmp_path / "in", stars=1)
    made = make_up(tmp_path / "run", files, optional=True, notes=[Note.NO_PRIOR])
    (path,) = made.write({"guide": "a run"}).export(tmp_path / "out")
    with fits.open(path) as hdus:
        names = [key for hdu in hdus for key in hdu.header if STALE.match(f"{key:8}".encode())]
        names += hdus["PDC"].columns.names
    assert [
        name for name in (*names, *Store(made.path).attributes) if f"`{name}`" not in PAGE
    ] == []


def test_the_store_and_the_headers_explain_what_the_page_only_names(tmp_path):
    made = make_up(tmp_path / "run", simulated_files(tmp_path / "in", stars=1), optional=True)
    (path,) = made.write({"guide": "a run"}).export(tmp_path / "out")
    unit = xr.open_zarr(made.path)
    for name, variable in STORED.items():
        assert unit[name].attrs["long_name"] == variable.meaning.replace("`", "")
        assert unit[name].attrs.get("units", "") == variable.unit
    with fits.open(path) as hdus:
        cards = [card for hdu in hdus[:2] for card in hdu.header.cards]
    ours = [card for card in cards if STALE.match(f"{card.keyword:8}".encode())]
    assert ours
    # A note in words is its own explanation.
    assert [c.keyword for c in ours if not (c.comment or re.match(r"PDCNOT\d", c.keyword))] == []
