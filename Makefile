PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test suite test-oldest lint kafka bench

demo: $(VENV)/.installed
	$(BIN)/streamapt demo --report demo.html

test: lint suite

suite: $(VENV)/.installed-test
	@# Compile once, rather than in each of the processes that the tests start.
	$(BIN)/python -m compileall -q streamapt
	$(BIN)/streamapt compile
	@# One worker more than two cores, as the tests of Kafka mostly wait.
	$(BIN)/pytest -n 3 --dist worksteal $(TESTS)

# With a cache of its own, as two versions of Numba would overwrite each other's code.
test-oldest:
	mkdir -p .venv-oldest
	$(PYTHON) tests/oldest.py > .venv-oldest/constraints.txt
	PIP_CONSTRAINT=$(CURDIR)/.venv-oldest/constraints.txt NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/cache \
		$(MAKE) suite VENV=.venv-oldest

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

kafka: $(VENV)/.installed
	$(BIN)/python -m tests.service.broker

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks --data $(or $(DATA),$(error set DATA as docs/benchmarks.md says))

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ $(VENV)/.installed
