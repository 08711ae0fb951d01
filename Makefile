PYTHON ?= python3
BIN := .venv/bin
DEMO := --db demo/results.db
PYTEST := $(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal

.PHONY: demo test test-all lint bench

demo: .venv/installed
	rm -rf demo
	$(BIN)/station run --sim --product lm36274 --serial GOOD-1 --lot DEMO $(DEMO)
	$(BIN)/station run --sim --product lm36274 --serial BAD-1 --lot DEMO --sim-set led2.open=1 $(DEMO); test $$? = 1
	$(BIN)/station sim fill --product lm36274 --boards 20 --lot DEMO --sim-name line-1 --sim-seed 1 $(DEMO)
	$(BIN)/station sim fill --product lm36274 --boards 20 --lot DEMO --sim-name line-2 --sim-bench keithley $(DEMO)
	$(BIN)/station yield --by station $(DEMO)
	$(BIN)/station report --lot DEMO --out demo/report.html $(DEMO)
	@echo "To see these results in a browser, run:"
	@echo "$(BIN)/station serve $(DEMO)"

test: .venv/installed-dev
	$(PYTEST) -m 'not slow'

test-all: test
	$(PYTEST) -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32
	$(BIN)/lint-imports

# OpenHTF is only measured against, and pins its own dependencies, so it has an environment of its own.
bench: .venv/installed-dev .venv/openhtf/installed
	for each in tests/benchmarks/[a-z]*.py; do $(BIN)/python $$each || exit; done

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

.venv/openhtf/installed: .venv/installed
	$(PYTHON) -m venv .venv/openhtf
	.venv/openhtf/bin/pip install --quiet openhtf
	touch $@
