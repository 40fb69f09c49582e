# Needs Python 3.11 or newer. Everything else is installed into .venv on first use.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: docs demo install test test-small test-home-assistant test-esphome lint bench-tools clean

demo: .venv/.installed
	@$(BIN)/freshgate demo $(ARGS)

install: .venv/.installed

test: .venv/.installed-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

# The install of docs/devices/running.md, made afresh, measured, and put through the tests that otherwise only hide packages.
SMALL := .venv/small
SMALL_LIMIT_MB := 120

test-small: .venv/.installed-test
	$(PYTHON) -m venv --clear $(SMALL)
	$(SMALL)/bin/pip install --quiet -r requirements-small.txt
	$(SMALL)/bin/pip install --quiet --no-deps .
	$(SMALL)/bin/pip uninstall --quiet --yes setuptools
	du -sm $(SMALL) | awk '{ print $$1 " MB"; exit ($$1 >= $(SMALL_LIMIT_MB)) }'
	SMALL_INSTALL=$(abspath $(SMALL)) $(BIN)/pytest tests/broker/test_small_host.py $(ARGS)

# These two each install a large package into an environment of its own, on the newer Python that it needs.
NEW_PYTHON ?= python3.14

test-home-assistant: .venv/.installed-test .venv/home-assistant/.installed
	$(BIN)/pytest tests/outside/real_home_assistant.py $(ARGS)

test-esphome: .venv/esphome/.installed
	cp examples/devices/esphome.yaml .venv/esphome/
	.venv/esphome/bin/esphome config .venv/esphome/esphome.yaml

docs: .venv/.installed-docs
	$(BIN)/python -m manual.reference
	$(BIN)/mkdocs build

lint: .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench-tools: .venv/.installed-bench

clean:
	rm -rf .venv .*_cache .hypothesis build dist site

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Freshgate needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing Freshgate into .venv" >&2
	@$(INSTALL) .
	@touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/pip
	@echo "Installing Freshgate and its $* tools into .venv" >&2
	@$(INSTALL) '.[$*]'
	@touch $@ .venv/.installed

.venv/home-assistant/.installed: | $(BIN)/pip
	$(NEW_PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet homeassistant aiohasupervisor hatasmota paho-mqtt
	@touch $@

.venv/esphome/.installed: | $(BIN)/pip
	$(NEW_PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet esphome
	@touch $@
