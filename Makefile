# Every target sets up what it needs in .venv. All it takes is make and Python 3.11 or later;
# `make PYTHON=python3.13 demo` chooses the Python.

VENV := .venv
BIN := $(VENV)/bin
NEW_ENOUGH := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$python -c '$(NEW_ENOUGH)' 2>/dev/null && echo $$python && break; done)

.PHONY: help demo test test-slow app check benchmark verify setup
.NOTPARALLEL:

help:
	@echo "make demo       run the pond as individuals and as equations, and write a report"
	@echo "make test       run the tests"
	@echo "make test-slow  run the slower tests, such as those in a browser"
	@echo "make app        watch and steer a model in the browser"
	@echo "make check      lint, check types and check the layering"
	@echo "make benchmark  measure speed beside other simulators"
	@echo "make verify     run the long statistical checks"
	@echo "make setup      only install, with every tool for development"

demo: $(VENV)/has-core
	$(BIN)/python -m heronry demo

test: $(VENV)/has-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow"

test-slow: $(VENV)/has-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile -m slow

app: $(VENV)/has-app
	$(BIN)/python -m heronry app

check: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/has-dev $(VENV)/has-peers
	$(BIN)/python -m benchmarks

verify: $(VENV)/has-dev
	$(BIN)/python -m benchmarks.verify

setup: $(VENV)/has-dev $(VENV)/has-peers

$(VENV)/is-made:
	@"$(PYTHON)" -c '$(NEW_ENOUGH)' 2>/dev/null || \
		{ echo "Heronry needs Python 3.11 or later. Name one: make PYTHON=..." >&2; exit 1; }
	"$(PYTHON)" -m venv $(VENV)
	@touch $@

# has-core marks the plain install, and has-NAME the extra of that name in pyproject.toml.
$(VENV)/has-%: pyproject.toml constraints.txt $(VENV)/is-made
	@echo "Installing Heronry ($*) in $(VENV). The first time takes a few minutes."
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check \
		--constraint constraints.txt --editable '.$(if $(filter core,$*),,[$*])'
	@touch $@ $(VENV)/has-core
