"""Imports point one way; docs/architecture.md has the picture."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pdc_dask"
FOUNDATION = {"datamodels", "settings", "version"}
MAY_IMPORT = {
    "datamodels": set(),
    "settings": {"datamodels"},
    "algorithms": FOUNDATION,
    "pipeline": FOUNDATION | {"algorithms"},
    "figures": FOUNDATION,
    "formats": FOUNDATION | {"figures"},
    "simulation": FOUNDATION | {"formats"},
    "workflow": FOUNDATION | {"algorithms", "formats", "pipeline"},
    "report": FOUNDATION | {"algorithms", "figures", "formats"},
    "api": FOUNDATION | {"formats", "pipeline", "workflow"},
    "cli": FOUNDATION | {"api", "formats", "report", "simulation", "workflow"},
}
# Each package of the workflow imports only those after it.
WORKFLOW = ["run", "export", "join", "fetch", "planning", "folder", "execution", "clusters"]
LAYERS_OF_LIBRARY = {
    "dask": {"workflow"},
    "distributed": {"api", "workflow"},
    "dask_jobqueue": {"workflow"},
    "matplotlib": {"figures", "formats", "report"},  # in formats, for type hints
    "bokeh": {"report"},
    "numba": {"algorithms"},
    "zarr": {"formats"},
    "lightkurve": {"api", "formats"},
}


def imports_of(layer):
    """Every import, those inside functions too, with the file that makes it."""
    for path in sorted((PACKAGE / layer).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((alias.name, path.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((f"{node.module}.{alias.name}", path.name) for alias in node.names)


def test_every_package_has_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == MAY_IMPORT.keys()


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_what_lies_below_it(layer):
    wrong = []
    for name, file in imports_of(layer):
        top, _, rest = name.partition(".")
        if top == "pdc_dask":
            allowed = rest.partition(".")[0] in MAY_IMPORT[layer] | {layer}
        else:
            allowed = layer in LAYERS_OF_LIBRARY.get(top, {layer})
        if not allowed:
            wrong.append(f"{file} imports {name}")
    assert wrong == []


def test_the_workflow_imports_one_way():
    assert {path.parent.name for path in PACKAGE.glob("workflow/*/__init__.py")} == set(WORKFLOW)
    wrong = [
        f"{package}/{file} imports {name}"
        for index, package in enumerate(WORKFLOW)
        for name, file in imports_of(f"workflow/{package}")
        if name.startswith(tuple(f"pdc_dask.workflow.{above}." for above in WORKFLOW[:index]))
        and file != "worker.py"  # a program, which loads every task before it forks
    ]
    assert wrong == []


@pytest.mark.parametrize("layer", ["algorithms", "pipeline"])
def test_the_numerics_know_no_files(layer):
    assert not [
        name for name, _ in imports_of(layer) if name.startswith(("pathlib", "astropy", "os"))
    ]


def test_algorithms_know_no_mission():
    assert not [name for name, _ in imports_of("algorithms") if ".missions" in name]
