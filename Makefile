VENV ?= .venv
RANKS ?= 2
PYTEST_ARGS ?= -q
ROWS ?=

export VENV

.PHONY: demo setup test test-serial test-mpi test-scale lint benchmark sweep agreement
.NOTPARALLEL:

demo: setup
	@"$(VENV)/bin/python" scripts/demo.py

setup:
	@bash scripts/setup.sh

test: test-serial test-mpi

test-serial: setup
	"$(VENV)/bin/python" -m pytest -n 2 --dist loadfile $(PYTEST_ARGS)

test-mpi: setup
	"$(VENV)/bin/python" scripts/mpi_tests.py "$(RANKS)" $(PYTEST_ARGS)

test-scale: setup
	"$(VENV)/bin/python" -m pytest tests/scale $(PYTEST_ARGS)

lint: setup
	"$(VENV)/bin/python" -m ruff check .
	"$(VENV)/bin/python" -m ruff format --check .
	"$(VENV)/bin/python" -m mypy
	"$(VENV)/bin/lint-imports"

sweep: setup
	PYTHONPATH=tests "$(VENV)/bin/python" -m assemblies 0 600

agreement: setup
	PYTHONPATH=tests "$(VENV)/bin/python" -m agreement build/agreement $(DECKS)

benchmark: setup
	"$(VENV)/bin/python" -m pip install -q "osqp>=1"
	"$(VENV)/bin/python" benchmarks/run.py $(ROWS)
