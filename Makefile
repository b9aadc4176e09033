# Each target is enough alone on a fresh clone, given Python 3.11+ and make.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: tables test test-slow check bench

tables: .venv/.base
	$(BIN)/stoptables build
	$(BIN)/stoptables lookup top_k --n 100 --k 5

# Tests start many processes, and where PYTHONDONTWRITEBYTECODE is set each would compile the package again.
test: .venv/.dev .venv/postgres
	$(BIN)/python -m compileall -q pipeline
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile -m "not slow"

# The longer seeded runs, and the other tests that take long.
test-slow: .venv/.dev .venv/postgres
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 -m slow

check: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python bench/run.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stoptables needs Python 3.11+; set PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/postgres: | $(BIN)/pip
	tests/install_postgres.sh

.venv/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@ .venv/.base
