PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
JOBS ?= $(shell nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
# The longest first, since they run side by side.
STUDIES := pages structured_study flow_vs_iteration beyond_euler noise_study structure_design controllers iteration_study solvers sigma_study

.PHONY: figures test test-slow test-core test-lowest lint docs notebooks benchmark $(STUDIES)

figures: $(VENV)/.base
	$(MAKE) --no-print-directory --jobs $(JOBS) $(STUDIES)

$(STUDIES): $(VENV)/.base
	OPENBLAS_NUM_THREADS=1 $(BIN)/python experiments/$@.py

test: $(VENV)/.full
	$(BIN)/python -m pytest -n 2 -m "not slow"

test-slow: $(VENV)/.full
	$(BIN)/python -m pytest -n 2 -m slow

# In an environment of its own, for another PYTHON or other VERSIONS of the libraries.
test-core:
	$(PYTHON) -m venv --clear .venv-core
	.venv-core/bin/python -m pip install --quiet --editable ".[test-core]" $(VERSIONS)
	.venv-core/bin/python -c 'import sys, jax; print("Python", sys.version.split()[0], "with JAX", jax.__version__)'
	.venv-core/bin/python -m pytest -n 2 tests/test_flows tests/test_discretize tests/test_compatibility tests/test_lqrflow/test_jax.py

test-lowest: VERSIONS = $(shell sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml)
test-lowest: test-core

lint: $(VENV)/.full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	rm -rf build/site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/index.html."

notebooks: $(VENV)/.docs
	$(BIN)/python docs/notebooks.py

benchmark: $(VENV)/.full
	$(BIN)/python experiments/benchmark.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[figures]"
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/.base

$(VENV)/.full: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@ $(VENV)/.base $(VENV)/.docs
