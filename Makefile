PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint kafka bench

demo: .venv/.installed
	$(BIN)/streamapt demo --report demo.html

test: lint
	@# Compile once, rather than in each of the processes that the tests start.
	$(BIN)/python -m compileall -q streamapt
	$(BIN)/python -c "from streamapt.service.keyed import warm_up; warm_up({})"
	@# One worker more than two cores, as the tests of Kafka mostly wait.
	$(BIN)/pytest -n 3 --dist worksteal

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

kafka: .venv/.installed
	$(BIN)/python -m tests.service.broker

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks --data $(or $(DATA),$(error set DATA as docs/benchmarks.md says))

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ .venv/.installed
