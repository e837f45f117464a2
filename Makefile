# Every target sets up what it needs in .venv. Python 3.11 or later is the one requirement.
PYTHON ?= python3
# One more than CI has cores, since the tests on Kafka spend much of their time waiting.
WORKERS ?= 3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
# The workers fill the cores, so BLAS must not start threads of its own.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n $(WORKERS) --dist loadgroup \
	--no-loadscope-reorder

.PHONY: demo site test test-fast kernels lint bench clean

demo: .venv/has-demo
	$(BIN)/online-submod demo $(ARGS)

site: .venv/has-demo
	@command -v npm >/dev/null || { echo "The site needs Node 18.17 or later, and npm"; exit 1; }
	$(BIN)/python examples/site/demo.py

test: .venv/has-test kernels
	$(PYTEST) $(ARGS)

test-fast: WORKERS = 2
test-fast: .venv/has-test kernels
	$(PYTEST) -m 'not slow' $(ARGS)

# Compiled here once, or each worker would compile them into the same cache.
kernels: .venv/has-core
	@echo "Loading the kernels. The first run compiles them, for a few minutes"
	@$(BIN)/python -c 'import online_submod; online_submod.warm_up()'

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(or $(ARGS),all)

clean:
	rm -rf .venv build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"Python 3.11 or later is needed. Name one: make PYTHON=python3.12 $(MAKECMDGOALS)")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

# The core goes in first, so that `make --jobs=2` compiles the kernels while the extras install.
.venv/has-core: pyproject.toml | $(BIN)/python
	@echo "Installing online-submod into .venv"
	@$(INSTALL) .
	@touch $@

.venv/has-%: .venv/has-core
	@echo "Installing online-submod[$*] into .venv"
	@$(INSTALL) '.[$*]'
	@touch $@
