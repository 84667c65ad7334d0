PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs wheel-check bench papers audit

demo: $(VENV)/.base
	$(BIN)/pdmpdsl steady models/cooling_water.csv --read crews=1

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --quiet --strict --config-file docs/site/mkdocs.yml

wheel-check: $(VENV)/.base
	bash .ci/wheel-check $(abspath $(BIN))

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

papers: $(VENV)/.base
	$(BIN)/python -m benchmarks.papers

audit: $(VENV)/.test
	$(BIN)/python -m benchmarks.audit

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
