PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint kafka bench

demo: .venv/.installed
	$(BIN)/streamapt demo --report demo.html

test: lint
	@# Compile the kernels once, rather than once in each worker.
	$(BIN)/streamapt demo > /dev/null
	$(BIN)/pytest -n 2 --dist loadgroup

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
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
