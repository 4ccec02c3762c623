# Every target makes .venv first, so a machine needs only Python 3.11 or newer, and make.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test test-containers lint bench clean

demo: .venv/.run
	@$(BIN)/nfemu run

test: .venv/.test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

test-containers: .venv/.test
	$(BIN)/pytest -m containers tests/containers

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.test
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv build dist .pytest_cache .mypy_cache .ruff_cache .import_linter_cache .hypothesis

.venv/.made:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("nfemu needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	@touch $@

.venv/.run: .venv/.made pyproject.toml constraints.txt
	$(PIP) -e .
	@touch $@

.venv/.test .venv/.dev: .venv/.%: .venv/.made pyproject.toml constraints.txt
	$(PIP) -e '.[$*]'
	@touch $@
