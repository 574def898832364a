import csv
import json
import os
import re
import shutil
from base64 import b64decode

import numpy as np
import pytest

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.store.unit import Store
from pdc_dask.report import unit_data
from pdc_dask.report.files import write_table
from pdc_dask.report.html import write_report
from tests.report.runs import BROKEN_NAME, DEAD_STAR, STAR_NAME, UNIT


@pytest.fixture
def run(finished_run, tmp_path):
    return shutil.copytree(finished_run, tmp_path / "run", ignore=shutil.ignore_patterns("report"))


def page_of(run):
    return run / "report" / "units" / f"{UNIT}.html"


def drawing_of(run):
    return json.loads(re.search(r'id="data">(.*?)</script>', page_of(run).read_text("utf-8"))[1])


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_tables_hold_the_stores_numbers_worst_first(run):
    write_report(run)
    rows, store = rows_of(page_of(run).with_suffix(".csv")), Store(run / "units" / f"{UNIT}.zarr")
    assert (int(rows[0]["target"]), rows[0]["goodness"]) == (DEAD_STAR, "")
    assert "not corrected" in rows[0]["notes"]
    assert rows[0]["file"].endswith(STAR_NAME)
    goodness = dict(zip(store.read("target"), store.read("goodness"), strict=True))
    listed = [float(row["goodness"]) for row in rows[1:]]
    assert listed == sorted(listed)
    assert listed == pytest.approx([goodness[int(row["target"])] for row in rows[1:]], rel=1e-4)
    assert drawing_of(run)["columns"]["goodness"] == [None, *listed]
    assert any(row["file"].endswith(BROKEN_NAME) for row in rows_of(run / "report/set-aside.csv"))


def test_each_curve_is_its_own_stars(run):
    write_report(run)
    store = Store(run / "units" / f"{UNIT}.zarr")
    flux = np.where(store.read("flags") & 3, np.nan, store.read("flux"))
    flux = dict(zip(store.read("target"), flux, strict=True))
    curves = drawing_of(run)["curves"]
    assert curves.pop(str(DEAD_STAR))["flux"] is None
    assert len(curves) == 47
    for target, curve in curves.items():
        expected, packed = (
            1e3 * (flux[int(target)] / np.nanmedian(flux[int(target)]) - 1),
            curve["flux"],
        )
        least = np.frombuffer(b64decode(packed["bytes"]), np.uint8)[: len(expected)]
        step = (packed["high"] - packed["low"]) / 254
        drawn = np.where(least == 255, np.nan, packed["low"] + step * least)
        np.testing.assert_allclose(drawn, expected, atol=step)
        assert target in curve["file"]


def test_binning_keeps_a_single_low_cadence():
    flux = np.zeros(20_000)
    flux[12_345], flux[12_346] = -1, np.nan
    least, greatest = unit_data.envelope(flux)
    assert (len(least), least.sum(), greatest.sum()) == (unit_data.BINS, -1, 0)


def test_short_cadences_are_averaged_where_most_are_there():
    values, hidden = np.arange(12.0), np.isin(np.arange(12), [3, 6, 7])
    values[9] = np.nan
    np.testing.assert_array_equal(unit_data.average(values, hidden, 3), [1, 4.5, np.nan, 10.5])


def test_noise_is_compared_with_the_archives(run):
    write_report(run)
    ratio = drawing_of(run)["archive"]["ratio"]
    assert len(ratio) == 59
    assert np.median(ratio) == pytest.approx(0.5, abs=0.03)
    assert np.median(drawing_of(run)["archive"]["scatter"]) == pytest.approx(0.5, abs=0.03)


def test_a_large_unit_is_sampled_fairly(run, monkeypatch):
    monkeypatch.setattr(unit_data, "LISTED_STARS", 20)
    write_report(run)
    drawing, every = drawing_of(run), rows_of(page_of(run).with_suffix(".csv"))
    rank = {int(row["target"]): rank for rank, row in enumerate(every)}
    listed = np.array([rank[target] for target in drawing["columns"]["target"]])
    assert (len(every), len(listed), list(listed[:10])) == (60, 20, list(range(10)))
    assert np.median(listed[drawing["fair"]]) == pytest.approx(30, abs=4)


def test_a_page_is_redone_only_when_its_store_changes(run):
    write_report(run)
    page_of(run).write_text("kept")
    assert UNIT in write_report(run).read_text("utf-8")
    assert page_of(run).read_text() == "kept"
    os.utime(run / "units" / f"{UNIT}.zarr" / "zarr.json", (0, 0))
    write_report(run)
    assert drawing_of(run)["curves"]
    shutil.rmtree(run / "units" / f"{UNIT}.zarr")
    assert f"{UNIT}.html" not in write_report(run).read_text("utf-8")
    assert not list(page_of(run).parent.iterdir())


def test_inputs_may_move_away_and_come_back(run, inputs):
    away = inputs.rename(inputs.with_name("moved"))
    try:
        write_report(run)
    finally:
        away.rename(inputs)
    assert "could not be read again" in page_of(run).read_text("utf-8")
    assert drawing_of(run)["archive"]["ratio"] == []
    write_report(run)
    assert drawing_of(run)["archive"]["ratio"]


def test_a_damaged_store_is_reported_as_failed(run):
    (run / "units" / f"{UNIT}.zarr" / "flux" / "c.0.0").write_bytes(b"torn")
    assert "is damaged" in write_report(run).read_text("utf-8")
    assert not page_of(run).exists()


def test_a_folder_that_is_no_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="is not a run"):
        write_report(tmp_path)
    assert not list(tmp_path.iterdir())


def test_no_text_is_a_formula_in_a_table(tmp_path):
    texts = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1"]
    write_table(tmp_path / "t.csv", ["text", "number"], [(t, -1.5) for t in [*texts, "a;=\udcff"]])
    rows = rows_of(tmp_path / "t.csv")
    assert [row["text"] for row in rows] == [*(f"'{text}" for text in texts), "a;=\\udcff"]
    assert {row["number"] for row in rows} == {"-1.5"}
