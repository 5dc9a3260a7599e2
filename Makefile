# Every target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs benchmark coverage fixtures clean

demo: $(VENV)/.with-plot
	$(BIN)/python examples/demo.py

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.with-docs
	$(BIN)/python -m sphinx -W --keep-going -q -b html docs docs/_build/html

benchmark: $(VENV)/.with-benchmark
	$(BIN)/python benchmarks/run.py

coverage: $(VENV)/.with-benchmark
	$(BIN)/python benchmarks/coverage_study.py --methods bca scipy
	$(BIN)/python benchmarks/band_coverage.py
	$(BIN)/python benchmarks/coverage_comparisons.py 200
	$(BIN)/python benchmarks/coverage_predictions.py
	$(BIN)/python benchmarks/coverage_models.py
	$(BIN)/python benchmarks/coverage_buckets.py

# Adds the stored fits of today's format to tests/stored. They are made with the oldest NumPy that
# we support, so that every later one opens them.
fixtures:
	$(PYTHON) -m venv --clear .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet --disable-pip-version-check \
		--editable . "numpy==1.26.*" "pandas==2.2.*"
	.venv-oldest/bin/python tests/stored_fits.py

clean:
	rm -rf $(VENV) build dist docs/_build docs/generated

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
