# Every target sets up what it needs: .venv, the Python packages and the system's libraries.

SCENARIO ?= motorway
PYTHON ?= $(shell command -v python3.11 || echo python3)

BIN := .venv/bin
DENO := DENO_NO_UPDATE_CHECK=1 $(BIN)/deno
SYSTEM := $(BIN)/python scripts/system_packages.py

.PHONY: help sweep benchmark test test-all docs paper bench clean
# Two pips must not write to one environment at once.
.NOTPARALLEL:

help:
	@echo 'make sweep      the headway experiment in SUMO; takes SCENARIO=my.toml and ARGS="--ceiling"'
	@echo 'make benchmark  a controller on suite 2, in about 45 minutes; takes ARGS="--quick --controller my.py"'
	@echo 'make test       format, lint, types, import rules and the tests, with real SUMO'
	@echo 'make test-all   the same, and the tests of learning, the cluster, the GUI, the notebook and the browsers'
	@echo 'make docs       the manual as a site with search, in build/site'
	@echo "make paper      the paper's figures and table, in results/paper"
	@echo "make bench      platoonlab's own speed and memory"
	@echo 'make clean      remove .venv, builds and caches; results/ stays'

sweep: .venv/installed
	@$(SYSTEM)
	@$(BIN)/platoonlab sweep "$(SCENARIO)" --seeds 4 --fresh-seeds 12 --report $(ARGS)

benchmark: .venv/installed
	@$(SYSTEM)
	@$(BIN)/platoonlab benchmark $(ARGS)

test: .venv/installed-test
	@$(SYSTEM)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(DENO) lint
	$(DENO) fmt --check
	$(BIN)/pytest -n 2 -m "not extras"

test-all: test .venv/installed-test-all
	@$(SYSTEM) chromium firefox-esr Xvfb xauth
	$(BIN)/pytest -n 2 -m extras

# With --quiet, MkDocs would not fail on a broken link.
docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

paper: .venv/installed
	@$(SYSTEM)
	@$(BIN)/platoonlab paper --out results/paper

bench: .venv/installed-bench
	@$(SYSTEM) chromium
	@$(BIN)/python benchmarks/all.py

clean:
	rm -rf .venv build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
	find . -path ./results -prune -o -name __pycache__ -type d -prune -exec rm -rf {} +

# mypy and lint-imports find the four folders only through these links, which a ZIP lacks.
.venv/installed-test: | $(patsubst %,platoonlab/%/__init__.py,analysis controllers harness scenarios)
platoonlab/%/__init__.py:
	ln -sf ../$* platoonlab/$*

.venv/installed-test: EXTRAS := [test,rl,tune]
.venv/installed-test-all: EXTRAS := [dev,cluster,rl,tune]
.venv/installed-docs: EXTRAS := [docs]
.venv/installed-bench: EXTRAS := [bench,rl]
.venv/installed $(addprefix .venv/installed-,test test-all docs bench): pyproject.toml | $(BIN)/pip
	@echo 'Installing platoonlab$(EXTRAS) and SUMO into .venv' >&2
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS)' >&2 || { \
	  [ "$$(uname)" != Darwin ] || echo "note: SUMO's wheels for a Mac need macOS 15 or newer, Apple" \
	    'silicon and a Python built for it. On other Macs use a Linux container: see docs/install.md' >&2; \
	  exit 1; }
	@touch .venv/installed $@

# pip is the last thing that venv writes, so an interrupted set-up starts again.
$(BIN)/pip:
	@"$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	  echo 'error: $(PYTHON) is not Python 3.11 or newer; add PYTHON=/path/to/python3.11' >&2; \
	  exit 1; }
	@"$(PYTHON)" -c 'import ensurepip' 2>/dev/null || { \
	  echo 'error: $(PYTHON) cannot make a virtual environment. On Debian or Ubuntu, run:' \
	    "sudo apt-get install $$("$(PYTHON)" -V | sed 's/Python \(3\.[0-9]*\).*/python\1/')-venv" >&2; \
	  exit 1; }
	@"$(PYTHON)" -m venv .venv
