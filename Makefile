# Every target installs what it needs into $(VENV), and again only when the requirements change.
# For another Python, name another environment: make test PYTHON=python3.13 VENV=.venv313
PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
BASE ?= HEAD

BIN := $(VENV)/bin
KATEX_VERSION := 0.16.11
KATEX := $(VENV)/katex-$(KATEX_VERSION)
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
BENCHMARKS := nbs/studies/benchmark.ipynb nbs/studies/maps_field.ipynb nbs/studies/effects_speed.ipynb
STUDIES := $(sort $(filter-out $(BENCHMARKS),$(wildcard nbs/studies/*.ipynb)))
PAGES := $(sort $(filter-out nbs/studies/%,$(wildcard nbs/*.ipynb nbs/*/*.ipynb nbs/models/*/*.ipynb)))
STUDY_NEEDS := test

# Packages are installed without bytecode, so Python has to be free to keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE

# A notebook runs in its own folder, so a relative path would lead nowhere.
ifneq ($(BAYESFUSION_DATA),)
override BAYESFUSION_DATA := $(shell cd "$(BAYESFUSION_DATA)" && pwd)
export BAYESFUSION_DATA
endif

.PHONY: help demo test lint test-notebooks test-python test-bounds export lab docs check-docs
.PHONY: test-changed outputs studies bench
.NOTPARALLEL:

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-15s %s\n", $$1, $$2 }' Makefile

demo: $(VENV)/.has-demo ## Find the change in the Nile's flow, and save nile.png
	$(BIN)/python -m bayesfusion._demo

test: lint test-notebooks test-python ## Run lint, test-notebooks and test-python

test-changed: export $(VENV)/.has-test ## Export, and test only what the changes since BASE=HEAD can reach
	$(BIN)/ruff check
	$(ONE_THREAD) BAYESFUSION_STUDY=tiny $(BIN)/python tools/reach.py --base $(BASE) --workers $(WORKERS)

lint: $(VENV)/.has-test ## Check that the package matches the notebooks; run ruff and mypy
	$(BIN)/python tools/export.py --check
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

test-notebooks: $(VENV)/.has-test ## Run the notebooks' inline tests, with studies at a tiny size
	$(ONE_THREAD) BAYESFUSION_STUDY=tiny $(BIN)/nbdev-test --n-workers $(WORKERS) --timing

test-python: $(VENV)/.has-test ## Run pytest
	$(ONE_THREAD) $(BIN)/pytest -n $(WORKERS) --dist loadfile

test-bounds: $(VENV)/.has-test ## Run pytest with numba's bounds checks, and more random inputs
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(abspath $(VENV))/bounds BAYESFUSION_EXAMPLES=300 \
		$(MAKE) --no-print-directory test-python

export: $(VENV)/.has-notebooks ## Format and clean the notebooks, and regenerate the package and reference
	$(BIN)/ruff format --quiet nbs
	$(BIN)/python tools/export.py

lab: $(VENV)/.has-lab ## Open the notebooks in JupyterLab
	$(BIN)/jupyter lab nbs $$(test $$(id -u) = 0 && echo --allow-root)

docs: $(VENV)/.has-docs $(KATEX)/.installed ## Build the site into _docs/
	$(BIN)/python tools/build_site.py --katex $(KATEX)/node_modules/katex

check-docs: docs $(VENV)/.has-browser ## Load every page in Chromium; SCREENSHOTS=folder keeps pictures
	$(BIN)/python tools/check_site.py $(if $(SCREENSHOTS),--screenshots "$(SCREENSHOTS)")

# One notebook at a time, each in a new process, so that none disturbs another's timings.
studies: $(VENV)/.has-$(STUDY_NEEDS) ## Run the studies at full size and store their outputs; STUDIES=... picks
	@for notebook in $(STUDIES); do \
		echo "$$notebook"; \
		$(ONE_THREAD) TQDM_DISABLE=1 BAYESFUSION_STUDY=full \
			$(BIN)/nbdev-test "$$notebook" --save --cell-timeout 0 \
			|| exit 1; \
	done
	@$(BIN)/python tools/export.py

outputs: ## The same for every other page; PAGES=... picks
	@$(MAKE) --no-print-directory studies STUDIES="$(PAGES)"

# PyMC holds numba back to an older release, so the peers get an environment of their own.
bench: ## The same for the benchmarks, beside their peers; BENCHMARKS=... picks
	@NUMBA_CACHE_DIR=$(abspath $(VENV))/bench/cache $(MAKE) --no-print-directory studies \
		VENV=$(VENV)/bench STUDY_NEEDS=bench STUDIES="$(BENCHMARKS)"

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
		echo "bayesfusion needs Python 3.11 to 3.13. Name one, as in PYTHON=python3.12" >&2; \
		exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: tools/requirements/%.txt | $(BIN)/pip
	@echo "Installing $< into $(VENV)"
	@$(BIN)/python -m pip install -qq --no-compile --disable-pip-version-check -r $<
	@touch $@

# What each list of requirements draws in.
$(addprefix $(VENV)/.has-,demo test lab bench): settings.ini setup.py pyproject.toml
$(addprefix $(VENV)/.has-,docs test lab bench): tools/requirements/notebooks.txt
$(addprefix $(VENV)/.has-,lab bench): tools/requirements/test.txt

$(KATEX)/.installed: | $(BIN)/pip
	@command -v npm >/dev/null || { \
		echo "The site needs npm once, to fetch KaTeX. Install Node.js, which includes it." >&2; \
		exit 1; }
	npm install --prefix $(KATEX) --no-package-lock --no-audit --no-fund --ignore-scripts katex@$(KATEX_VERSION)
	@touch $@
