# Every target sets up what it needs in .tools/ and .venv/. It takes Python 3.11 or later, and no root.

PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
# Stamps live in .venv, so that removing it sets everything up again.
RUNTIME := .venv/.runtime-installed
DEV := .venv/.dev-installed
DOCS := .venv/.docs-installed
PANDAPIPES := .tools/pandapipes
TAHU := .tools/tahu
C104 := .tools/c104
SYNC = UV_PROJECT_ENVIRONMENT=.venv $(UV) sync --frozen --python "$$($(PYTHON) -c 'import sys; print(sys.executable)')"

.PHONY: help demo test test-slow pandapipes tahu c104 lint docs bench bench-long

help:
	@echo "make demo         run the controller on a synthetic week and write a report"
	@echo "make test         run the tests that take under half a second each"
	@echo "make test-slow    run those: closed loops, daemons, browsers, the tutorials and whole years"
	@echo "make tahu         install Eclipse Tahu with npm, for the tests of Sparkplug B"
	@echo "make lint         check style, types and imports"
	@echo "make docs         build the manual; then open out/manual/index.html"
	@echo "make bench        compare with PyPSA and oemof.solph, and check the speed targets (minutes)"
	@echo "make bench-long   run the other benchmarks (an hour or more)"

demo: $(RUNTIME)
	$(BIN)/heatpilot demo

test: $(DEV)
	$(BIN)/pytest -n 3 --dist worksteal -m "not slow"

test-slow: $(DEV) pandapipes c104
	$(BIN)/pytest -n 3 --dist worksteal -m slow

pandapipes: $(PANDAPIPES)/.installed

# The outside check of the pipe network's twin. It needs an older pandas, and so an environment of its own.
$(PANDAPIPES)/.installed: tests/support/pandapipes_check/requirements.txt | $(UV)
	$(UV) venv --quiet --clear --python "$$($(PYTHON) -c 'import sys; print(sys.executable)')" $(PANDAPIPES)
	$(UV) pip sync --quiet --python $(PANDAPIPES)/bin/python $<
	@touch $@

tahu: $(TAHU)/.installed

# The far end of the Sparkplug tests, which skip without it. It needs Node.js and npm.
$(TAHU)/.installed: tests/support/tahu/package.json tests/support/tahu/package-lock.json
	mkdir -p $(TAHU) && cp $^ $(TAHU)
	npm ci --prefix $(TAHU) --ignore-scripts --no-audit --no-fund
	@touch $@

c104: $(C104)/.installed

# Another maker's IEC 104 station. It is under the GPL, and so runs only as a process of its own.
$(C104)/.installed: tests/support/lib60870_station/requirements.txt | $(UV)
	$(UV) venv --quiet --clear --python "$$($(PYTHON) -c 'import sys; print(sys.executable)')" $(C104)
	$(UV) pip sync --quiet --python $(C104)/bin/python $<
	@touch $@

lint: $(DEV)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(DOCS)
	$(BIN)/mkdocs build --strict

QUICK := bench_startup bench_peers bench_scale bench_reaction bench_fleet_dispatch bench_backtest_year bench_network_plan
LONG := $(filter-out $(QUICK),$(basename $(notdir $(sort $(wildcard benchmarks/bench_*.py)))))
# It goes on after a miss, and fails at the end.
run_benchmarks = missed=; for name in $(1); do \
		echo "== $$name"; $(BIN)/python -m benchmarks.$$name || missed="$$missed $$name"; \
	done; [ -z "$$missed" ] || { echo "missed or failed:$$missed" >&2; exit 1; }

bench: $(DEV)
	@$(call run_benchmarks,$(QUICK))

bench-long: $(DEV)
	@$(call run_benchmarks,$(LONG))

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
	@rm -f $(DOCS)
	@touch $@ $(RUNTIME)

$(DOCS): pyproject.toml uv.lock | $(UV)
	$(SYNC) --only-group docs --inexact
	@touch $@
