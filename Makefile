PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-deployment test-mdio test-viewer lint docs benchmark

demo: $(VENV)/.base
	$(BIN)/unecho demo

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4

test-deployment: $(VENV)/.test
	tests/deployment/run $(BIN)/python -q $(ARGS)

# MDIO holds pandas and fsspec at older releases, so it has an environment of its own.
test-mdio: $(VENV)/mdio/.installed
	$(VENV)/mdio/bin/pytest -q -m mdio tests/accessor/test_mdio.py $(ARGS)

test-viewer: $(VENV)/.browser
	tests/viewer/install-chromium
	$(BIN)/pytest -q tests/viewer/test_page.py $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python build_stub.py
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.base
	$(BIN)/unecho schema --markdown > docs/reference.md

benchmark: $(VENV)/.test
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "unecho needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/mdio/.installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv $(VENV)/mdio
	$(VENV)/mdio/bin/python -m pip install -q -e '.[mdio]'
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.browser: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[$*]'
	touch $@ $(VENV)/.base
