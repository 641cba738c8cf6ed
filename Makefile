PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo quick test lint kafka lab faults paper bench

demo: $(READY)
	$(BIN)/sak demo

quick: $(READY)
	QUICK=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 -rfE -m "not server and not slow"

test: $(READY)
	$(BIN)/python -m compileall -q pipeline producers # the tests start sak hundreds of times
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 5 --dist loadgroup

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

kafka: $(READY)
	$(BIN)/python -m tools.broker

lab: $(READY)
	$(BIN)/python -m tools.lab $(LAB)

faults: $(READY)
	$(BIN)/python -m tools.faults $(FAULTS)

paper: $(READY)
	$(BIN)/python -m benchmarks.paper docs/convergence.png

bench: $(READY)
	$(BIN)/pip install --quiet --editable '.[peers]'
	$(BIN)/python -m compileall -q pipeline producers # as pip did for the peers
	$(BIN)/python -m benchmarks.speed

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
