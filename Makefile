PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n 2 --dist loadfile

.PHONY: demo test test-all test-docs test-oldest lint notebooks reference bench bench-tables bench-nuts \
	bench-decomp bench-decomp-paper bench-bats bench-bats-accuracy bench-mbsts bench-mbsts-paper \
	bench-adjust bench-auto bench-awkward bench-bands bench-lags bench-real bench-stahl bench-long \
	bench-panels bench-sums bench-calibration bench-impact bench-totals peers

demo: $(VENV)/.installed
	$(BIN)/seasonax demo

test: $(VENV)/.with-test
	$(PYTEST) -m "not slow"

test-all: $(VENV)/.with-test
	$(PYTEST)

# The manual's examples that `make test` leaves out for their time.
test-docs: $(VENV)/.with-test
	$(PYTEST) --dist load -m slow tests/api/test_docs.py

# The tests on the lower bounds in pyproject.toml. Needs Python 3.11 or 3.12 for their wheels.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install -q -e ".[test]" \
		$$(sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml)
	$(MAKE) test VENV=.venv-oldest

# mypy cannot follow the package's folder mapping, so it checks a copy laid out as the package.
lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typing && mkdir -p build/typing && cp -R api build/typing/seasonax
	cp -R inference models samplers series build/typing/seasonax
	$(BIN)/mypy build/typing/seasonax

# Stores the outputs. With SEASONAX_QUICK=1 it runs short chains and stores nothing.
notebooks: $(VENV)/.with-notebooks
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python notebooks/execute.py

reference: $(VENV)/.installed
	$(BIN)/python docs/reference.py

# statsforecast holds pandas back, so the peers get an environment of their own.
PEERS := .venv-peers/bin/python
peers:
	$(MAKE) .venv-peers/.with-peers VENV=.venv-peers

bench: peers
	$(PEERS) benchmarks/suite.py $(PARTS)

REPLICATES ?= 200
bench-tables: $(VENV)/.with-test
	$(BIN)/python benchmarks/bastion_tables.py --replicates $(REPLICATES)

bench-nuts: $(VENV)/.with-test
	$(BIN)/python benchmarks/bastion_nuts.py

bench-real: $(VENV)/.with-test
	$(BIN)/python benchmarks/bastion_real.py

bench-lags: $(VENV)/.with-test
	$(BIN)/python benchmarks/late_effects.py

bench-decomp: $(VENV)/.with-test
	$(BIN)/python benchmarks/decomp_speed.py

bench-decomp-paper: $(VENV)/.with-test
	$(BIN)/python benchmarks/decomp_paper.py

bench-mbsts: $(VENV)/.with-test
	$(BIN)/python benchmarks/mbsts_speed.py

bench-stahl: $(VENV)/.with-test
	$(BIN)/python benchmarks/stahl.py
	$(BIN)/python benchmarks/stahl_examples.py

bench-long: $(VENV)/.with-test
	$(BIN)/python benchmarks/long_series.py

bench-sums: $(VENV)/.with-test
	$(BIN)/python benchmarks/sums.py

bench-panels: peers
	$(PEERS) benchmarks/panels.py

bench-calibration: $(VENV)/.with-test
	$(BIN)/python benchmarks/calibration.py

bench-impact: $(VENV)/.with-test
	$(BIN)/python benchmarks/placebo_events.py

bench-totals: $(VENV)/.with-test
	$(BIN)/python benchmarks/totals.py

bench-adjust: $(VENV)/.with-test
	$(BIN)/python benchmarks/adjustment.py

bench-auto: peers
	$(PEERS) benchmarks/auto_accuracy.py

bench-awkward: peers
	$(PEERS) benchmarks/awkward_series.py

bench-bands: peers
	$(PEERS) benchmarks/honest_bands.py

bench-bats: peers
	$(PEERS) benchmarks/bats_speed.py

bench-bats-accuracy: peers
	$(PEERS) benchmarks/bats_accuracy.py

bench-mbsts-paper: peers
	$(PEERS) benchmarks/mbsts_designs.py
	$(PEERS) benchmarks/mbsts_designs.py --shuffled 0.9
	$(PEERS) benchmarks/mbsts_forecasts.py
	$(PEERS) benchmarks/mbsts_bank_choices.py
	$(PEERS) benchmarks/mbsts_banks.py

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Seasonax needs Python 3.11 or newer. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.with-%: $(VENV)/.installed
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
