# `make demo` and `make test` install what they need. The Python tools go in target/venv.

RELEASE := target/release
VENV := target/venv
PYTHON := $(VENV)/bin/python
# The tests share the release build's dependencies, and add run-time checks to kronreg itself.
CARGO_TEST := cargo test --release --locked --config profile.release.package.kronreg.overflow-checks=true \
  --config profile.release.package.kronreg.debug-assertions=true

.PHONY: build demo test test-rust test-hosts lint bench header python test-packages

build:
	@scripts/setup.sh build
	cargo build --release --locked
	@ln -sf libkronreg.so $(RELEASE)/libkronreg.so.1

demo: build
	$(RELEASE)/kronreg demo

test-packages:
	@scripts/setup.sh test

$(VENV)/ready: scripts/requirements.txt | test-packages
	@echo "Installing scripts/requirements.txt into $(VENV)"
	python3 -m venv $(VENV)
	$(PYTHON) -m pip install --quiet --disable-pip-version-check -r $<
	@touch $@

python: $(VENV)/ready build
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --no-build-isolation --no-deps --force-reinstall .

test:
	$(MAKE) test-rust
	$(MAKE) test-hosts

# A SIMD level that the machine lacks falls back to the best that it has.
test-rust: test-packages
	$(CARGO_TEST)
	$(subst cargo test,cargo run,$(CARGO_TEST)) --example compress
	for level in avx2 scalar; do KRONREG_SIMD=$$level $(CARGO_TEST) --test suite properties || exit; done

test-hosts: python
	$(PYTHON) -m pytest -q

lint: $(VENV)/ready
	cargo fmt --check
	cargo clippy --release --locked --all-targets -- -D warnings
	RUSTDOCFLAGS=-Dwarnings cargo doc --release --locked --no-deps
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	git ls-files '*.c' | xargs $(CC) -std=c99 -pedantic -Wall -Wextra -Werror -fopenmp -fsyntax-only -Iinclude

# `make bench ONLY=regression` runs one suite.
bench: python
	$(PYTHON) benches/run.py $(ONLY)

header:
	KRONREG_WRITE_HEADER=1 $(CARGO_TEST) --test header
