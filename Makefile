# Each target sets up what it needs: a virtual environment, and amble installed in it from a wheel.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
SOURCES := Cargo.toml Cargo.lock pyproject.toml \
	$(shell find src python -type f -not -name '*.pyc' -not -name '*.so')
BENCHES ?= $(filter-out benches/harness.py,$(wildcard benches/*.py))
export PYO3_PYTHON := $(abspath $(BIN)/python)

.PHONY: demo test lint bench notebooks install

demo: install
	$(BIN)/python examples/demo.py

test: install $(VENV)/.test
	cargo test --release --locked --lib
	$(BIN)/python -m pytest -n 2 --dist loadgroup

lint: install $(VENV)/.lint
	cargo fmt --check
	cargo clippy --locked --all-targets --all-features -- -D warnings
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: install $(VENV)/.bench
	@for bench in $(BENCHES); do echo; echo "$$bench"; $(BIN)/python $$bench || exit 1; done

notebooks: install $(VENV)/.test
	$(BIN)/python notebooks/refresh.py $(NOTEBOOKS)

install: $(VENV)/.wheel

$(VENV)/.build: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=25.1"
	$(PIP) --group build
	touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.build
	$(PIP) --group $*
	touch $@

$(VENV)/.wheel: $(VENV)/.build $(SOURCES)
	rm -rf dist
	$(BIN)/maturin build --release --interpreter $(BIN)/python --out dist
	$(PIP) --force-reinstall --no-deps dist/*.whl
	$(PIP) "$$(echo dist/*.whl)[plot,data,dask,arviz]"
	touch $@

$(VENV)/.bench: $(VENV)/.wheel
	$(PIP) "$$(echo dist/*.whl)[bench]"
	touch $@
