# Each target sets up .venv by itself, with nothing but Python 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Two processes, each taking whole files, so that a file's fixtures are made once.
PYTEST_FLAGS ?= -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test lint kernels setup clean

demo: $(VENV)/.installed
	$(BIN)/pdc demo

test: setup
	$(MAKE) --no-print-directory -j 2 lint kernels
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest $(PYTEST_FLAGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

kernels: setup
	$(BIN)/python -m tests.warm_up

setup: $(VENV)/.installed-for-tests

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-for-tests: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@ $(VENV)/.installed

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache build dist
