PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n auto --dist worksteal --maxprocesses 4
unexport PYTHONDONTWRITEBYTECODE  # the tests start hundreds of processes

.PHONY: install demo test test-long test-boot lint bench

install: .venv/has-demo

demo: .venv/has-demo
	$(BIN)/edged demo

test: .venv/has-dev
	$(PYTEST) -m 'not long'

test-long: .venv/has-dev
	$(PYTEST) -m long

test-boot:
	$(PYTHON) -m tests.boot $(CHECKS)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
