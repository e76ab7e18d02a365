PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: figures test lint benchmark

figures: $(VENV)/.base
	$(BIN)/python experiments/sigma_study.py
	$(BIN)/python experiments/iteration_study.py
	$(BIN)/python experiments/structured_study.py
	$(BIN)/python experiments/flow_vs_iteration.py
	$(BIN)/python experiments/structure_design.py
	$(BIN)/python experiments/noise_study.py
	$(BIN)/python experiments/tutorial.py

test: $(VENV)/.full
	$(BIN)/python -m pytest -n 2

lint: $(VENV)/.full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.full
	$(BIN)/python experiments/benchmark.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.full: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@ $(VENV)/.base
