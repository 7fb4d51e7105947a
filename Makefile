PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# On Linux, torch brings gigabytes of CUDA libraries unless pip can find a CPU build of it.
TORCH ?= torch==2.13.0
TORCH_VENV ?= $(VENV)-torch

.PHONY: demo test test-encoder docs outputs

demo: $(VENV)/examples.installed
	$(BIN)/python vignettes/demo.py

test: $(VENV)/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4

# Runs one real sentence-transformers model, in an environment of its own. The import comes first
# because without the library the tests would skip.
test-encoder: $(TORCH_VENV)/installed
	$(TORCH_VENV)/bin/python -c "import sentence_transformers"
	$(TORCH_VENV)/bin/python -m pytest tests/predictors/test_real_encoder.py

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

$(TORCH_VENV)/installed: setup.cfg
	$(PYTHON) -m venv $(TORCH_VENV)
	$(TORCH_VENV)/bin/python -m pip install --quiet --no-compile "$(TORCH)" pytest \
		--editable ".[embeddings,examples,plot]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
