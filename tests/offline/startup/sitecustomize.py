"""Loaded by every Python process that the tests start: installs the guard of ../guard.py."""

import sys
from importlib.machinery import PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path

HERE = Path(__file__).parent


def load(spec):
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


source = SourceFileLoader("offline_guard", str(HERE.with_name("guard.py")))
load(spec_from_loader(source.name, source)).install()

# Python loads only the first module of this name.
if hidden := PathFinder.find_spec("sitecustomize", [p for p in sys.path if Path(p) != HERE]):
    load(hidden)
