# Each target is enough alone on a fresh clone, given Python 3.11+ and make.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: example tables test test-slow test-seeds check bench

tables: .venv/.base
	$(BIN)/stoptables build
	$(BIN)/stoptables lookup top_k --n 100 --k 5

# A policy for each segment of a small table of bids.
example: .venv/.base
	$(BIN)/stoptables build data/examples/cars.toml --tables data/cars
	$(BIN)/stoptables sql by_segment --tables data/cars

# Tests start many processes. Each would compile the package again where PYTHONDONTWRITEBYTECODE is set, and would
# keep every core busy as it loads NumPy.
PYTEST := $(BIN)/python -m compileall -q pipeline && \
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses auto --maxprocesses 4

test: .venv/.dev .venv/postgres
	$(PYTEST) --dist loadfile -m "not slow"

# The manual's examples, and the other tests that take long.
test-slow: .venv/.dev .venv/postgres
	$(PYTEST) --dist worksteal -m slow

# Every test, with thousands more seeds. CI leaves this out; run it after a change to a solver or a reader.
test-seeds: .venv/.dev .venv/postgres
	export ALL_SEEDS=1 && $(PYTEST) --dist loadfile

check: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench .venv/postgres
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
