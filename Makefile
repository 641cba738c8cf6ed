PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test lint kafka bench

demo: $(READY)
	$(BIN)/sak demo

test: $(READY)
	$(BIN)/pytest

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

kafka: $(READY)
	$(BIN)/python -m tools.broker

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
