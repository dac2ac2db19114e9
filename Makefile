# Each target builds what it needs in .venv. PYTHON chooses the interpreter, which must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := estimation inputs protocol nodes central problems scenarios
KERNELS := $(shell find app $(FOLDERS) -type f -path '*kernel*' ! -name '*.so' ! -name '*.pyc')
LOWEST := build/lowest

.PHONY: demo bench bytecode test pytest test-docker test-faults test-install test-lowest lint clean

demo: bytecode
	$(BIN)/kalmesh run nyc-pressure --out results/nyc-pressure
	@head -n 1 results/nyc-pressure/smoothed.csv
	@grep 2013-01-30T10:00 results/nyc-pressure/smoothed.csv

# The linters run beside the tests, and there are more workers than cores, as tests of real processes mostly wait.
test: $(VENV)/with-test $(VENV)/with-lint bytecode
	@$(MAKE) --no-print-directory --jobs 2 lint pytest

pytest: $(VENV)/with-test
	$(BIN)/pytest -n $$(($$(getconf _NPROCESSORS_ONLN) + 2)) --dist worksteal

# Takes about 40 minutes, on a machine that is otherwise idle. docs/performance.md has the method.
bench: $(VENV)/with-bench bytecode
	set -e; for name in speed accuracy nonlinear stepping fitting scale node_start latency csv_path weighted memory large_network; do $(BIN)/python benchmarks/$$name.py; done

# Builds the image and runs containers. docs/deployment.md says what it needs, and it fails without that.
test-docker: $(VENV)/with-test
	$(BIN)/pytest tests/docker

# `make test` runs the first few hundred of these schedules.
test-faults: $(VENV)/with-test
	$(BIN)/python tests/fault_schedules.py 100000

# Compiles the kernels three times over, so it is not part of `make test`. It installs what is committed.
test-install: $(VENV)/with-test
	tests/installation.sh $(abspath $(BIN))/python

# Builds and tests a copy, with every build and runtime dependency at the lowest version that pyproject.toml allows.
test-lowest:
	rm -rf $(LOWEST) && mkdir -p $(LOWEST)
	git ls-files -z --cached --others --exclude-standard | tar --null -T - --ignore-failed-read -cf - | tar -xf - -C $(LOWEST)
	$(MAKE) -C $(LOWEST) VENV=.venv .venv/lowest
	cd $(LOWEST) && .venv/bin/pytest -n auto --dist worksteal

lint: $(VENV)/with-test $(VENV)/with-lint build/typing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p kalmesh
	cd build/typing && $(abspath $(BIN))/lint-imports $(CURDIR)/pyproject.toml --no-cache

# As a plain install does. Otherwise, where Python may not write bytecode, every node would compile its modules.
bytecode: $(VENV)/installed
	@$(BIN)/python -m compileall -q app $(FOLDERS)

clean:
	rm -rf $(VENV) build dist *.egg-info
	find app $(FOLDERS) -name '*.so' -delete

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Kalmesh needs Python 3.11 or later; set PYTHON.")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

# An extra's packages, without building the kernels a second time.
$(VENV)/with-%: pyproject.toml $(VENV)/installed
	$(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --requirement $@.txt
	@touch $@

# In place of `installed`, for test-lowest. Each >= becomes ==, so a floor must name a release.
$(VENV)/lowest: | $(BIN)/python
	$(BIN)/python -c 'import tomllib; p = tomllib.load(open("pyproject.toml", "rb")); print(*p["build-system"]["requires"], *p["project"]["dependencies"], sep="\n")' | sed 's/>=/==/' > $@.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --requirement $@.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint $@.txt --no-build-isolation --editable '.[test]'
	$(BIN)/python -m pip freeze --all --requirement $@.txt | sed '/^##/,$$d'
	$(BIN)/kalmesh --version | grep '(compiled'
	$(BIN)/python -m compileall -q app $(FOLDERS)

# mypy and import-linter cannot follow setuptools' package-dir, so they get the installed layout as links.
.PHONY: build/typing
build/typing:
	@rm -rf $@ && mkdir -p $@/kalmesh
	@ln -s $(abspath $(filter-out %__pycache__,$(wildcard app/*)) $(FOLDERS)) $@/kalmesh/
