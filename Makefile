# Each target sets up what it needs in .venv. Pass arguments on with ARGS, as in `make test ARGS=--long`.
PYTHON ?= python3
VENV := .venv
CONSTRAINTS := constraints.txt
MINIMUM := .venv-minimum
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint $(CONSTRAINTS)
EXAMPLES := five-bar grid-2x2 grid-3x2 grid-3x3 grid-4x4

.PHONY: demo test test-minimum lint bench paper course docs tables

demo: $(VENV)/has-package
	@for name in $(EXAMPLES); do $(BIN)/pyomo-truss solve models/$$name.json $(ARGS) || exit; echo; done

test: $(VENV)/has-dev
	$(BIN)/python -m pytest -n 2 $(ARGS)

# The tests again, in an environment of its own that has each ">=" of pyproject.toml at exactly that version.
# The two pounce packages keep their pins, since pyomo-pounce imports only with the matching pounce-solver.
test-minimum:
	@mkdir -p $(MINIMUM)
	@sed -n '/^dependencies/,$$p' pyproject.toml | grep -oE '"[a-z0-9-]+>=[0-9.]+' \
		| sed 's/"//; s/>=/==/' > $(MINIMUM)/minimum.txt
	@grep pounce constraints.txt >> $(MINIMUM)/minimum.txt
	$(MAKE) test VENV=$(MINIMUM) CONSTRAINTS=$(MINIMUM)/minimum.txt

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

paper: $(VENV)/has-package
	$(BIN)/python -m benchmarks.paper $(ARGS)

# Run the lessons in Jupyter, and store their output in the notebooks.
course: $(VENV)/has-dev
	$(BIN)/python course/refresh.py $(ARGS)

# Build the manual, afresh so that no warning is missed.
docs: $(VENV)/has-docs
	$(BIN)/python -m sphinx -q -E -W --keep-going -c docs -d build/doctrees $(ARGS) . build/manual
	@echo "Open build/manual/index.html"

# Rewrite the manual's tables of options, techniques and keys, and the JSON Schema.
tables: $(VENV)/has-package
	$(BIN)/python -m docs.tables

# Debian's Python has no ensurepip unless root installs python3-venv. The system's pip can stand in for it.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV) || { $(PYTHON) -m venv --without-pip $(VENV) \
		&& $(PYTHON) -m pip --python $(BIN)/python install --quiet pip; }

$(VENV)/has-package: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

$(VENV)/has-dev $(VENV)/has-bench $(VENV)/has-docs: $(VENV)/has-%: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	$(INSTALL) --editable '.[$*]'
	@touch $@
