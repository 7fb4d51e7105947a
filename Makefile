PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test docs outputs

demo: $(VENV)/examples.installed
	$(BIN)/python vignettes/demo.py

test: $(VENV)/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4

# Builds the manual in build/site. Any warning fails it.
docs: $(VENV)/docs.installed
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning -c docs . build/site
	@echo "Open build/site/index.html"

# Stores anew what the pages and notebooks print, the reference's tables and the README's picture.
outputs: $(VENV)/test.installed
	$(BIN)/python -m docs.tools.refresh
	$(BIN)/python -m docs.tools.picture

$(VENV)/%.installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
