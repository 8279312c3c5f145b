PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-more lint docs bench

demo: .venv/.installed
	$(BIN)/pypsa-gtsp demo --out out/demo

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not thorough"

test-more: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m thorough

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.installed-dev
	$(BIN)/mkdocs build --strict

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed
