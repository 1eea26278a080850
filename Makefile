PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint docs results calibrate bench

run: $(VENV)/.has-run  ## the 500 000-run check of Wu, Tang and Zhang, beside its closed form
	$(BIN)/python results/table5.py

test: $(VENV)/.has-dev  ## the tests; the engine is compiled first, so that the workers share it
	$(BIN)/python -m simrel run bilevel_2_of_3 --replications 100 --seed 1 > /dev/null
	$(BIN)/python -m pytest -q -rs -n auto --maxprocesses 8 --dist worksteal

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs  ## the manual as a site with search, in build/site; a broken link fails it
	rm -rf build/manual && mkdir -p build/manual
	cp -R README.md LICENSE docs results build/manual
	$(BIN)/mkdocs build

results: $(VENV)/.has-run  ## the pages in results/
	$(BIN)/python results/table5.py --write
	$(BIN)/python results/build.py
	$(BIN)/python results/proofs.py

calibrate: $(VENV)/.has-run  ## the coverage of the intervals
	$(BIN)/python benchmarks/calibrate.py
	$(BIN)/python benchmarks/fitting.py

bench: $(VENV)/.has-bench  ## speed and memory, on an otherwise idle machine
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/precision.py
	$(BIN)/python benchmarks/precision.py --gallery
	$(BIN)/python benchmarks/footprint.py
	$(BIN)/python benchmarks/refusals.py
	$(BIN)/python benchmarks/sweep.py
	$(BIN)/python benchmarks/rare.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
