# Each target does its own set-up, and needs only Python 3.11 or later and make.
PYTHON ?= python3
VENV ?= .venv

BIN := $(VENV)/bin
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
APT := $(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get
# rpy2 links against every library that R does, and r-base-dev leaves some out.
R_PACKAGES := r-base-dev r-cran-mgcv r-cran-glmnet r-cran-lme4 libffi-dev libtirpc-dev libdeflate-dev libzstd-dev
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
PYTEST := $(ONE_THREAD) $(BIN)/python -m pytest -n 2

R_WORKS := import rbridge, sys; sys.exit(None in rbridge.available("mgcv", "glmnet").values())
FITTING_RPY2 := from rbridge._setup.remedies import *; print(rpy2_requirement(r_version()))
PYTHON_HEADERS := import os, sysconfig; os.path.exists(sysconfig.get_path("include") + "/Python.h") or print("python3-dev")

.PHONY: demo test test-slow lint docs r

# Compare with R (live if it is there, else recorded), then estimate on a built-in example.
demo: $(VENV)/.installed
	$(ONE_THREAD) $(BIN)/python -m validation agree --brief
	$(BIN)/hyperpar estimate --example

# Tests that need R or the real data skip without them. Pass pytest options in ARGS.
test: $(VENV)/.installed-dev
	@$(BIN)/python -m compileall -q hyperpar rbridge validation
	$(PYTEST) -m "not slow" $(ARGS)

# The few long comparisons with other programs, and the other tests that take over 5 s.
test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The site, which opens from build/docs/index.html without a network.
docs: $(VENV)/.installed-dev
	$(BIN)/python -m sphinx -q -W --keep-going docs build/docs

# R, mgcv, glmnet and lme4 from Debian or Ubuntu, and an rpy2 built for that R.
r: $(VENV)/.installed
	@command -v apt-get >/dev/null || { \
	  echo "make r needs apt-get. Install R, then run: $(BIN)/python -m rbridge doctor" >&2; exit 2; }
	@wanted="$(R_PACKAGES) $$($(BIN)/python -c '$(PYTHON_HEADERS)')"; \
	for package in $$wanted; do \
	  dpkg-query -W -f '$${Status}' $$package 2>/dev/null | grep -q "ok installed" && continue; \
	  $(APT) update && $(APT) install -y --no-install-recommends $$wanted; exit; \
	done
	@$(BIN)/python -c '$(R_WORKS)' 2>/dev/null || { \
	  $(BIN)/python -m pip uninstall -qqy rpy2 rpy2-rinterface rpy2-robjects && \
	  $(BIN)/python -m pip install -q --no-cache-dir "$$($(BIN)/python -c '$(FITTING_RPY2)')"; }
	@$(BIN)/python -m rbridge doctor || true
	@$(BIN)/python -c '$(R_WORKS)'

# Debian's own Python cannot make an environment until python3-venv is installed.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || { $(APT) update && $(APT) install -y python3-venv; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install -q -e .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install -q -e ".[dev]"
	@touch $@ $(VENV)/.installed
