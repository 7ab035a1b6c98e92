PYTHON ?= python3
BIN := .venv/bin
QUICK := $(addprefix tests/library/,client engine files model settings switch) tests/test_released_surface.py

.PHONY: demo test test-quick lint bench

demo: .venv/with-core
	$(BIN)/rtlfp demo --control 0 --session demo-session $(ARGS)

test: .venv/with-test
	$(BIN)/python -m pytest -n 3 $(ARGS)

test-quick: .venv/with-test
	$(BIN)/python -m pytest -n 2 $(QUICK) $(ARGS)

lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/with-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("rtlfp needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

# pip would compile on one core, and the libraries' tests too.
.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.$(if $(filter core,$*),,[$*])'
	@$(BIN)/python -W ignore -m compileall -qq -j 0 -x /tests/ .venv/lib || true
	@touch $@
