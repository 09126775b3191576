# Everything is built in a local virtual environment.
PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal
# The test tools are compiled to bytecode when first imported, since most of their modules never are.
unexport PYTHONDONTWRITEBYTECODE

# Each build has long stretches on one core, so these goals run their steps side by side.
ifneq ($(filter test quick,$(MAKECMDGOALS)),)
MAKEFLAGS += --jobs
# Two pips must not write to one environment at once.
.venv/test: | install
endif

.PHONY: demo test quick lint docs bench install browser
.PHONY: lint-rust lint-python test-rust test-neon test-python quick-rust quick-python

demo: install
	$(BIN)/interpolet demo

test: lint docs test-rust test-python

test-rust:
	cargo test

# The Rust tests for 64-bit ARM, emulated. It needs qemu-user and gcc-aarch64-linux-gnu. Unless rustup has added that
# target, micromamba fetches a compiler that has it.
ARM := aarch64-unknown-linux-gnu
ARM_RUST := $(CURDIR)/target/arm-rust
test-neon:
	[ -d "$$(rustc --print target-libdir --target $(ARM))" ] || [ -d "$(ARM_RUST)" ] || \
		micromamba create --quiet --yes --prefix "$(ARM_RUST)" --channel conda-forge rust=1.94 rust-std-$(ARM)=1.94
	PATH="$(ARM_RUST)/bin:$$PATH" CARGO_PROFILE_TEST_OPT_LEVEL=1 CARGO_INCREMENTAL=0 \
		CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
		CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu" \
		cargo test --target $(ARM) --tests --no-fail-fast

test-python: install .venv/test browser
	$(PYTEST)

# The page and the report are tested in the system's Chromium. CHROMIUM names another program of its family.
browser:
	@command -v "$${CHROMIUM:-chromium}" >/dev/null || { \
		sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); command -v apt-get >/dev/null && $$sudo apt-get update -qq && \
		$$sudo apt-get install -y -qq --no-install-recommends chromium; \
	} || { echo "The tests need a browser: install chromium, or set CHROMIUM to the path of Chrome." >&2; exit 1; }

# For use between commits: all but the tests marked slow, and Rust's examples and slowest tests.
quick: quick-rust quick-python

quick-rust:
	cargo test --quiet --tests -- --skip a_damaged_file --skip the_second_release

quick-python: install .venv/test
	$(BIN)/ruff check
	$(PYTEST) -q -m "not slow"

docs: .venv/test
	$(BIN)/mkdocs build --quiet --strict

lint: lint-rust lint-python

lint-rust: .venv/ready
	cargo fmt --check
	cargo clippy --all-targets --features python -- -D warnings
	cargo clippy -- -D warnings

lint-python: .venv/test
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy

# PARTS picks parts of the speed benchmark, such as "tables". DATA is a folder of more data sets.
bench: install .venv/bench
	$(BIN)/python benches/speed.py $(PARTS)
	$(BIN)/python benches/accuracy.py
	$(BIN)/python benches/data.py $(DATA)
	$(BIN)/python benches/fields.py
	$(BIN)/python benches/answers.py
	$(BIN)/python benches/questions.py
	$(BIN)/python benches/dependent.py
	for part in coarse gradients monotone; do $(BIN)/python benches/knowledge.py $$part; done
	$(BIN)/python benches/export.py
	$(BIN)/python benches/nodes.py
	$(BIN)/python benches/reading.py

install: .venv/ready
	$(BIN)/pip install --quiet ".[plot]"

.venv/ready:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade "pip>=25.1"
	touch $@

.venv/test: .venv/ready pyproject.toml
	$(BIN)/pip install --quiet --no-compile --group test
	touch $@

# Tasmanian compiles for three minutes, and then looks for its libraries under shorter names.
.venv/bench: .venv/ready pyproject.toml
	$(BIN)/pip install --quiet --group bench --group questions
	$(BIN)/pip install --quiet --no-deps otbenchmark
	$(BIN)/pip install --quiet --no-cache-dir Tasmanian==8.3
	cd .venv/lib && for name in sparsegrid dream caddons; do for end in so so.8; do \
		ln -sf libtasmanian$$name.so.8.3.0 libtasmanian$$name.$$end; done; done
	touch $@
