# Everything is built in a local virtual environment.
PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test quick lint docs bench install

demo: install
	$(BIN)/interpolet demo

test: install lint docs
	cargo test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2

# For use between commits: all but the tests marked slow, Rust's examples and its fuzzing.
quick: install .venv/test
	$(BIN)/ruff check
	cargo test --tests -- --skip a_damaged_file
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 -m "not slow"

docs: .venv/test
	$(BIN)/mkdocs build --quiet --strict

lint: .venv/test
	cargo fmt --check
	cargo clippy --all-targets --features python -- -D warnings
	cargo clippy -- -D warnings
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy

# PARTS picks parts of the speed benchmark, such as "tables". DATA is a folder of more data sets.
bench: install .venv/bench
	$(BIN)/python benches/speed.py $(PARTS)
	$(BIN)/python benches/accuracy.py
	$(BIN)/python benches/data.py $(DATA)
	$(BIN)/python benches/answers.py

install: .venv/ready
	$(BIN)/pip install --quiet ".[plot]"

.venv/ready:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade "pip>=25.1"
	touch $@

.venv/test: .venv/ready pyproject.toml
	$(BIN)/pip install --quiet --group test
	touch $@

# Tasmanian compiles for three minutes, and then looks for its libraries under shorter names.
.venv/bench: .venv/ready pyproject.toml
	$(BIN)/pip install --quiet --group bench
	$(BIN)/pip install --quiet --no-cache-dir Tasmanian==8.3
	cd .venv/lib && for name in sparsegrid dream caddons; do for end in so so.8; do \
		ln -sf libtasmanian$$name.so.8.3.0 libtasmanian$$name.$$end; done; done
	touch $@
