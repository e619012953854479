# Each target sets up what it needs: a virtual environment, and amble installed in it from a wheel.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
SOURCES := Cargo.toml Cargo.lock pyproject.toml \
	$(shell find src python -type f -not -name '*.pyc' -not -name '*.so')
BENCHES ?= $(shell grep -l '^    main(' benches/*.py)
export PYO3_PYTHON := $(abspath $(BIN)/python)
# Idle BLAS and OpenMP threads would spin on the core that the other worker needs.
PYTEST := OPENBLAS_THREAD_TIMEOUT=4 OMP_WAIT_POLICY=passive $(BIN)/python -m pytest -n 2 --dist loadgroup
# `make check` leaves these out. They start processes, fit large models, or sweep over many cases.
SLOW := project/test_notebooks project/test_manual runtime/test_dask* runtime/test_runtime \
	runtime/test_host_process compat/* datasets/test_loaders forecasting/test_panel \
	solver/test_shortcuts estimators/test_sampler* estimators/test_many_targets \
	estimators/test_gvm estimators/test_scikit_learn kernels/test_kernels inputs/test_pitfalls \
	solver/test_precision solver/test_rounding

.PHONY: demo check test lint bench docs pictures notebooks install prepare

demo: install
	$(BIN)/python examples/demo.py

check: install $(VENV)/.tools
	cargo fmt --check
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(PYTEST) $(SLOW:%='--ignore-glob=tests/%.py')

test: install $(VENV)/.tools
	cargo test --release --locked --lib
	@# The examples are small, and need no second optimised build.
	cargo test --release --locked --doc --config profile.release.package.amble.opt-level=0
	$(PYTEST)

lint: install $(VENV)/.tools
	cargo fmt --check
	cargo clippy --locked --all-targets --all-features -- -D warnings
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: install $(VENV)/.bench
	@for bench in $(BENCHES); do echo; echo "$$bench"; $(BIN)/python $$bench || exit 1; done
	$(BIN)/python benches/publish.py

docs: install $(VENV)/.tools
	$(BIN)/mkdocs build --strict

pictures: install $(VENV)/.tools
	$(BIN)/python tools/pictures.py $(PAGES)

notebooks: install $(VENV)/.tools
	$(BIN)/python notebooks/refresh.py $(NOTEBOOKS)

install: $(VENV)/.wheel

# With -j2, pip works while Rust compiles.
prepare: $(VENV)/.built $(VENV)/.tools

$(VENV)/.build: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=25.1"
	$(PIP) --group build
	touch $@

$(VENV)/.tools: $(VENV)/.build
	$(PIP) --group test --group lint --group docs
	touch $@

$(VENV)/.built: $(VENV)/.build $(SOURCES)
	rm -rf dist
	$(BIN)/maturin build --release --interpreter $(BIN)/python --out dist
	touch $@

$(VENV)/.wheel: $(VENV)/.built
	$(PIP) --force-reinstall --no-deps dist/*.whl
	$(PIP) "$$(echo dist/*.whl)[plot,data]"
	touch $@

$(VENV)/.bench: $(VENV)/.wheel
	$(PIP) "$$(echo dist/*.whl)[bench,dask]"
	touch $@
