# Every target sets up what it needs in .tools/ and .venv/. It takes Python 3.11 or later, and no root.

PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
# Stamps live in .venv, so that removing it sets everything up again.
RUNTIME := .venv/.runtime-installed
DEV := .venv/.dev-installed
SYNC = UV_PROJECT_ENVIRONMENT=.venv $(UV) sync --frozen --python "$$($(PYTHON) -c 'import sys; print(sys.executable)')"

.PHONY: help demo test lint bench

help:
	@echo "make demo    run the controller on a synthetic week and write a report"
	@echo "make test    run the tests"
	@echo "make lint    check style, types and imports"
	@echo "make bench   run the benchmarks"

demo: $(RUNTIME)
	$(BIN)/heatpilot demo

test: $(DEV)
	$(BIN)/pytest -n 2

lint: $(DEV)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(DEV)
	@set -e; for name in $(basename $(notdir $(sort $(wildcard benchmarks/bench_*.py)))); do \
		echo "== $$name"; $(BIN)/python -m benchmarks.$$name; \
	done

$(UV):
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "heatpilot needs Python 3.11 or later; name one with: make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv .tools
	.tools/bin/python -m pip install --quiet --disable-pip-version-check "uv>=0.13,<0.14"

# --inexact leaves the development tools in place if they are there.
$(RUNTIME): pyproject.toml uv.lock | $(UV)
	$(SYNC) --no-dev --inexact
	@touch $@

$(DEV): pyproject.toml uv.lock | $(UV)
	$(SYNC)
	@touch $@ $(RUNTIME)
