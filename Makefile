# Each target makes its own virtual environment. Choose the interpreter with PYTHON=.
PYTHON ?= python3
TAG := $(shell $(PYTHON) -c "import sys; print('%d.%d' % sys.version_info[:2])")
VENV = .venv-$(TAG)
BENCHMARKS ?= peers costly proof posterior_zeros branches inside_a_model mixed_models cholera forest \
	clusters surveys cox_law hawkes scaling executor cold_start
# More options for pytest, as in: make test-long PYTEST_ARGS='-m "long and compat"'
PYTEST_ARGS ?=
RUN = $(VENV)/bin/python

# One thread for each process, since the tests and chains already use every core.
export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test test-long coverage docs bench lint notebooks
.PRECIOUS: $(VENV)/with-%

demo: $(VENV)/with-data
	$(VENV)/bin/python examples/demo.py

test: $(VENV)/with-test
	$(RUN) -m pytest -n 2 --dist worksteal -m "not long" $(PYTEST_ARGS)

test-long: $(VENV)/with-test
	$(RUN) -m pytest -n 2 --dist worksteal -m long $(PYTEST_ARGS)

# Runs the quick tests, and fails if they reach under 90% of a package's branches.
coverage: $(VENV)/with-test
	$(VENV)/bin/coverage erase
	$(MAKE) test RUN="$(VENV)/bin/coverage run"
	$(VENV)/bin/coverage combine --quiet
	$(VENV)/bin/coverage json --quiet -o - | $(VENV)/bin/python -m tests.branch_coverage

docs: $(VENV)/with-docs
	$(VENV)/bin/sphinx-build --fresh-env --fail-on-warning --quiet --conf-dir docs \
		--doctree-dir build/doctrees . build/html
	@echo "Open build/html/index.html"

bench: $(VENV)/with-bench
	set -e; for name in $(BENCHMARKS); do $(VENV)/bin/python -m benchmarks.$$name; done

lint: $(VENV)/with-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

notebooks: $(VENV)/with-dev
	ls notebooks/*.ipynb | PATH="$(CURDIR)/$(VENV)/bin:$$PATH" xargs -n 1 -P 2 jupyter-execute

$(VENV)/with-%: pyproject.toml
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
