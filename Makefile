PYTHON ?= python3
BIN := .venv/bin
COMPILE := $(BIN)/python -m compileall -q shared market cli services

.PHONY: install demo lint quick test long bench lock

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable .
	$(COMPILE)
	touch $@

.venv/installed-dev: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable '.[dev]'
	$(COMPILE)
	touch $@ .venv/installed

install: .venv/installed

demo: install
	$(BIN)/gridclear demo

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick: lint
	$(BIN)/pytest -q -n 2 -m "not servers" tests/core tests/files tests/runtime tests/library/test_calculations.py \
		tests/library/test_invoices.py tests/library/test_layout.py tests/nem/test_prudentials.py \
		tests/nem/test_reallocations.py tests/nem/test_settlement.py tests/credit/test_calls.py tests/futures/test_rules.py \
		tests/wem/test_worked_examples.py

test: lint
	$(BIN)/pytest -n 2 --dist loadfile -m "not long"

long: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile -m long

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

# Needs uv. The lock holds names and versions only.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-header --no-annotate \
		--output-file requirements.lock pyproject.toml

-include deploy/targets.mk
