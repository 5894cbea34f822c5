PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench crosscheck papers install-check

demo: $(VENV)/.installed
	$(BIN)/exactperm two-sample examples/coal.csv --statistic mood

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n auto --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build -q -E -W --keep-going docs build/site
	@echo "The manual is in build/site/index.html"

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

crosscheck: $(VENV)/.installed-dev
	$(BIN)/python -m crosscheck
	$(BIN)/python -m crosscheck.familywise
	$(BIN)/python -m crosscheck.adaptive

papers: $(VENV)/.installed
	$(BIN)/python examples/papers.py

install-check: $(VENV)/.installed-dev
	$(BIN)/python scripts/install_check.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	$(BIN)/python -m compileall -q src
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	$(BIN)/python -m compileall -q src
	@touch $@ $(VENV)/.installed
