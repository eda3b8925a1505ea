PYTHON ?= python3
BIN := .venv/bin
INSTALL := -m pip install --quiet --constraint constraints.txt
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal
TORCH := $(shell grep '^torch==' constraints.txt)

# It only prints, since pip may be set up to find a CPU build by itself.
define MENTION_CPU_TORCH
@if [ "$$(uname)" = Linux ] && ! ls .venv/lib/python*/site-packages/torch >/dev/null 2>&1; then \
  echo "On Linux, pip usually fetches torch with CUDA, which takes several gigabytes."; \
  echo "sensched needs no GPU. For the small CPU build, press Ctrl-C and run"; \
  echo "  $(BIN)/pip install $(TORCH) --index-url https://download.pytorch.org/whl/cpu"; \
  echo "Then repeat this command."; \
fi
endef

.PHONY: run test test-slow lint docs

run: .venv/.run
	$(BIN)/sensched train $(ARGS)

test: .venv/.dev
	$(PYTEST)

test-slow: .venv/.dev .venv/.ray .venv/.esphome
	$(PYTEST) -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.docs
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(MENTION_CPU_TORCH)
	$(BIN)/python $(INSTALL) --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(MENTION_CPU_TORCH)
	$(BIN)/python $(INSTALL) --editable '.[dev]'
	touch $@ .venv/.run

.venv/.docs: pyproject.toml constraints.txt | $(BIN)/python
	$(MENTION_CPU_TORCH)
	$(BIN)/python $(INSTALL) --editable '.[docs]'
	touch $@ .venv/.run

# Ray's launcher pins an old cloudpickle that current joblib refuses, so it gets an environment of its own.
.venv/.ray: pyproject.toml constraints.txt | $(BIN)/python
	$(PYTHON) -m venv .venv/ray
	.venv/ray/bin/python $(INSTALL) --editable '.[ray]'
	touch $@

# ESPHome pins its own dependencies, which constraints.txt would contradict. A test runs it as a program.
.venv/.esphome: Makefile | $(BIN)/python
	$(PYTHON) -m venv .venv/esphome
	.venv/esphome/bin/python -m pip install --quiet esphome==2026.6.5
	touch $@
