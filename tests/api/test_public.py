"""The public names: few, light to import, and documented with examples that run."""

import doctest
import inspect
import subprocess
import sys

import pytest

import pdc_dask
from tests.formats.stores import make_up, simulated_files


@pytest.mark.parametrize("name", sorted(set(pdc_dask.__all__) - {"__version__"}))
def test_every_public_name_is_documented(name):
    public = getattr(pdc_dask, name)
    assert public.__doc__
    if inspect.isfunction(public):
        assert {"Parameters", "Returns", "Examples"} <= set(public.__doc__.split())
        section = public.__doc__.partition("Parameters")[2].partition("Returns")[0]
        assert set(inspect.signature(public).parameters) <= set(section.replace(",", " ").split())


@pytest.mark.parametrize("name", ["correct", "open_run"])
def test_docstring_examples_run(name, tmp_path, monkeypatch):
    make_up(tmp_path / "run", simulated_files(tmp_path / "sim")).write()
    monkeypatch.chdir(tmp_path)
    (examples,) = doctest.DocTestFinder().find(getattr(pdc_dask, name), globs={})
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted and not outcome.failed


def test_import_is_light_and_neither_lightkurve_nor_a_cluster_is_needed():
    script = """
import sys
sys.modules["lightkurve"] = sys.modules["distributed"] = None
import pdc_dask
assert "numpy" not in sys.modules
pdc_dask.correct, pdc_dask.open_run
from pdc_dask.formats.results.to_lightkurve import import_lightkurve
import_lightkurve()
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.stderr.strip().endswith("pip install 'pdc-dask[lightkurve]'"), ended.stderr
