# The first Python for which every dependency has a wheel.
SUPPORTED := import platform, sys; \
	intel_mac = (sys.platform, platform.machine()) == ("darwin", "x86_64"); \
	sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13 if intel_mac else 14))
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$p -c '$(SUPPORTED)' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN := $(VENV)/bin
# An older wheel is better than a build from source. Python compiles the modules that are used.
INSTALL := -m pip install -q --prefer-binary --no-compile

.PHONY: demo test test-deployment test-mdio test-viewer lint docs benchmark

demo: $(VENV)/.base
	$(BIN)/unecho demo

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-deployment: $(VENV)/.test
	tests/deployment/run $(BIN)/python -q $(ARGS)

# MDIO holds pandas and fsspec at older releases, so it has an environment of its own.
test-mdio: $(VENV)/mdio/.installed
	$(VENV)/mdio/bin/pytest -q -m mdio tests/accessor/test_mdio.py tests/test_field_survey.py $(ARGS)

test-viewer: $(VENV)/.browser
	tests/viewer/install-chromium
	$(BIN)/pytest -q tests/viewer/test_page*.py $(ARGS)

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
	@$(or $(PYTHON),false) -c '$(SUPPORTED)' || { echo "unecho needs Python 3.11 to 3.14, or to 3.13 \
	on an Intel Mac. Install one, or name it with make PYTHON=/path/to/python." >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) -e .
	touch $@

$(VENV)/mdio/.installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv $(VENV)/mdio
	$(VENV)/mdio/bin/python $(INSTALL) -e '.[mdio]'
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.browser: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) -e '.[$*]'
	touch $@ $(VENV)/.base
