PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo install quick test test-newest docs lint gpu-check benchmark

demo: install
	@test -d build/tartrazine || $(BIN)/adsorb-jax example tartrazine build/tartrazine
	$(BIN)/adsorb-jax fit build/tartrazine/study.toml
	$(BIN)/adsorb-jax design build/tartrazine/study.toml --report build/report.html

install: $(VENV)/.installed

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile

# Some of every layer, in two minutes on two cores.
QUICK := tests/model tests/data tests/released tests/test_package.py tests/core/test_information.py \
	tests/core/test_criteria.py tests/numerics/test_least_squares.py tests/isotherms/test_equations.py \
	tests/planning/test_design.py tests/transport/test_series.py tests/kinetics/test_uptake.py tests/cli/test_bad_input.py
quick: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile $(QUICK)

# The cache, kernels and commands as users get them: the newest libraries allowed, and no compiler flags of ours.
NEWEST_PYTHON ?= python3.12
test-newest:
	$(NEWEST_PYTHON) -m venv build/newest
	build/newest/bin/python -m pip install --quiet --no-compile --upgrade --upgrade-strategy eager --editable . \
		hypothesis pandas pytest pytest-xdist
	XLA_FLAGS= build/newest/bin/python -m pytest -n 2 --dist loadfile tests/cli/test_commands.py \
		$(addprefix tests/execution/test_,$(addsuffix .py,programs kernels private_interfaces)) \
		tests/numerics/test_lanes.py tests/planning/test_top.py tests/dynamics/test_doubts.py

docs: $(VENV)/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open build/site/index.html"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Compiles every kind's sweep for an A100, with no card present, and counts what it would launch.
gpu-check: $(VENV)/.installed-dev
	$(BIN)/python -m tests.cards.check

# Where there is an NVIDIA card, the benchmark `cards` times it beside the CPU. NAMES picks benchmarks.
CUDA := $(shell nvidia-smi > /dev/null 2>&1 && echo ,cuda)
EXTRAS ?= peers$(CUDA)
benchmark:
	$(PYTHON) -m venv build/benchmark
	build/benchmark/bin/python -m pip install --quiet --constraint constraints.txt --editable '.[$(EXTRAS)]'
	build/benchmark/bin/python -m compileall -q adsorb_jax transport kinetics
	build/benchmark/bin/python -m benchmarks.environments
	build/benchmark/bin/python -m benchmarks $(NAMES)

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "adsorb-jax needs Python 3.11 or later: run make PYTHON=python3.11")'
	@echo "Installing into $(VENV); this takes a minute or two the first time."
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	$(BIN)/python -m compileall -q adsorb_jax transport kinetics
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(INSTALL) --editable '.[dev]'
	@touch $@

$(VENV)/.installed-docs: $(VENV)/.installed
	$(INSTALL) --editable '.[docs]'
	@touch $@
