# Every target sets up what it needs in $(VENV). See docs/development.md.
PYTHON ?= python3
VENV ?= .venv
# Further arguments for npqna or pytest, as in: make test ARGS="-k lasso"
ARGS ?=
# The saved run that bench-compare measures against (by default the newest), and what fails it.
BASE ?=
SLOWER ?= 25%

BIN := $(abspath $(VENV))/bin
PY := "$(BIN)/python"
PIP := $(PY) -m pip --quiet --disable-pip-version-check
CYTHON := $(shell find npqna_fast -name '*.pyx' -o -name '*.pxd')
SOURCES := setup.py pyproject.toml $(CYTHON) $(wildcard csrc/*/*.[ch])
BUILT := $(VENV)/built
BENCH := $(PY) -m pytest bench --benchmark-quiet
# A sample of the layers, which starts no browser and no worker process.
QUICK := test_layout.py base qp/test_projection.py terms/test_terms.py terms/test_formula.py model/test_problem.py \
	solver/test_minimize.py solver/test_contract.py \
	front/stages/test_plan.py linear/test_mps.py

.PHONY: help environment build demo test test-quick examples docs pictures bench bench-compare bench-once lint sanitize clean
.DELETE_ON_ERROR:
.NOTPARALLEL:

help:
	@echo "make demo | test | test-quick | examples | docs | pictures | lint | sanitize | clean"
	@echo "make bench | bench-compare | bench-once"

environment: $(patsubst %,$(VENV)/%.txt,core test lint examples docs bench)

build: $(BUILT)

demo: $(BUILT) $(VENV)/plot.txt $(VENV)/explore.txt
	"$(BIN)/npqna" paper $(ARGS)
	@mkdir -p results
	"$(BIN)/npqna" front welded_beam -o results/welded-beam.npz
	"$(BIN)/npqna" explore results/welded-beam.npz --title "Welded beam"

test: $(BUILT) $(VENV)/test.txt
	$(PY) -m pytest -rfEs $(ARGS)

test-quick: $(BUILT) $(VENV)/test.txt
	$(PY) -m pytest -q $(addprefix tests/,$(QUICK)) $(ARGS)

examples: $(BUILT) $(VENV)/examples.txt
	mkdir -p results/examples
	set -e; cd results/examples; for program in ../../examples/*.py; do \
		echo "$$program"; MPLBACKEND=Agg $(PY) "$$program"; done

docs: $(VENV)/docs.txt
	$(PY) -m mkdocs build
	@echo "Open build/manual/index.html"

pictures: $(BUILT) $(VENV)/examples.txt $(VENV)/explore.txt
	$(PY) docs/site/pictures.py

bench: $(BUILT) $(VENV)/bench.txt
	$(BENCH) --benchmark-autosave $(ARGS)

bench-compare: $(BUILT) $(VENV)/bench.txt
	$(PY) -m pytest bench --benchmark-columns=min --benchmark-compare$(BASE:%==%) \
		--benchmark-compare-fail=min:$(SLOWER) $(ARGS)

bench-once: $(BUILT) $(VENV)/bench.txt
	$(BENCH) --benchmark-disable -q -rfEs $(ARGS)

lint: $(VENV)/core.txt $(VENV)/lint.txt
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(CYTHON)
	$(PY) -m mypy

sanitize: $(VENV)/core.txt $(VENV)/test.txt
	CC="$(CC)" bash .ci/sanitize $(PY) $(ARGS)

clean:
	rm -rf build dist *.egg-info $(BUILT)
	find npqna_fast -name '*.so' -delete

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"Python 3.11 or later is needed: name one, as in make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

# NAME.txt lists the extra NAME of pyproject.toml once it is installed. Reading the list directly
# spares compiling the package again for each extra. "core" is what builds and runs the package.
$(VENV)/%.txt: pyproject.toml $(VENV)/pyvenv.cfg
	@$(PY) -c 'import tomllib; t = tomllib.load(open("$<", "rb")); p = t["project"]; \
		core = t["build-system"]["requires"] + p["dependencies"]; \
		print(*{"core": core, **p["optional-dependencies"]}["$*"], sep="\n")' > $@
	$(PIP) install -r $@
	$(if $(filter bench,$*),-$(PIP) install --no-deps --only-binary :all: adelie)

# Install in place the first time; after that, compile only what changed.
$(BUILT): $(SOURCES) $(VENV)/core.txt
	$(if $(filter pyproject.toml,$?), \
		$(PIP) install --no-build-isolation --no-deps --editable ., \
		$(PY) setup.py --quiet build_ext --inplace $(if $(filter setup.py,$?),--force))
	@touch $@
