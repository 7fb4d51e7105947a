PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test vignettes

demo: $(VENV)/examples.installed
	$(BIN)/python vignettes/demo.py

test: $(VENV)/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4

# Runs the notebooks and stores their outputs.
vignettes: $(VENV)/test.installed
	PATH="$(abspath $(BIN)):$$PATH" TQDM_DISABLE=1 jupyter execute --inplace vignettes/*.ipynb

$(VENV)/%.installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
