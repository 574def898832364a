"""The scripts in workflows/, none of which has a `__main__` guard.

The whole mission's needs SLURM, and is in clusters/test_batch.py.
"""

import sys

from pdc_dask.formats.run_folder import RunFolder
from tests.workflow.helpers import PROJECT, UNITS, assert_same_numbers


def script(name):
    return sys.executable, PROJECT / "workflows" / f"{name}.py"


def test_one_channel(start, archive, reference, tmp_path):
    start(*script("one_channel"), archive, "run", 9, 32).ends_with(0, "goodness")
    assert_same_numbers(tmp_path / "run", reference, UNITS[1:2])


def test_one_quarter(start, archive, reference, scheduler_file, tmp_path):
    start(*script("one_quarter"), archive, "run", 9, scheduler_file).ends_with(0, "2 units done")
    assert_same_numbers(tmp_path / "run", reference, UNITS[:2])


def test_sweep(start, archive, scheduler_file, tmp_path):
    command = start(*script("sweep"), archive / "q09-ch32", "sweep", scheduler_file).ends_with(0)
    rows = [line.split() for line in command.output.splitlines()[1:]]
    assert [row[0] for row in rows] == ["default", "map-8", "map-4"]
    assert all(0 < float(row[1]) <= 1 for row in rows)
    assert RunFolder(tmp_path / "sweep" / "map-4").manifest.settings["map"]["vectors"] == 4
