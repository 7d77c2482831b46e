# `make demo` and `make test` install what they need. The Python tools go in target/venv.

RELEASE := target/release
VENV := target/venv
PYTHON := $(VENV)/bin/python
# The tests share the release build's dependencies. kronreg itself gets run-time checks, and less
# optimization, which halves its time to compile.
CHECKED := $(foreach setting,overflow-checks=true debug-assertions=true opt-level=1,\
  --config profile.release.package.kronreg.$(setting))
CARGO_TEST := cargo test --release --locked --features mpi $(CHECKED)

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
FILL := sed -e 's|@PREFIX@|$(PREFIX)|' -e 's|@LIBDIR@|$(LIBDIR)|' -e 's|@VERSION@|$(VERSION)|'
TOP := $(DESTDIR)$(PREFIX)
LIB := $(DESTDIR)$(LIBDIR)
WARNINGS := -pedantic -Wall -Wextra -Werror -fsyntax-only -Iinclude

.PHONY: install uninstall mex mpi test-outside test-huge test-openblas fuzz pin
.PHONY: build demo test test-rust test-hosts lint bench header python test-packages

build:
	@scripts/setup.sh build
	cargo build --release --locked
	@ln -sf libkronreg.so $(RELEASE)/libkronreg.so.1

demo: build
	$(RELEASE)/kronreg demo

# Under sudo, cargo may not be on the PATH; what `make` has built is then installed as it is.
install: $(if $(shell command -v cargo),build)
	install -d "$(TOP)/bin" "$(TOP)/include" "$(TOP)/share/doc/kronreg" "$(LIB)/pkgconfig" "$(LIB)/cmake/kronreg"
	install $(RELEASE)/kronreg "$(TOP)/bin"
	install $(RELEASE)/libkronreg.so "$(LIB)/libkronreg.so.1"
	ln -sf libkronreg.so.1 "$(LIB)/libkronreg.so"
	install -m 644 include/kronreg.h include/kronreg.hpp "$(TOP)/include"
	install -m 644 LICENSE-* "$(TOP)/share/doc/kronreg"
	$(FILL) packaging/kronreg.pc.in > "$(LIB)/pkgconfig/kronreg.pc"
	$(FILL) packaging/kronreg-config.cmake.in > "$(LIB)/cmake/kronreg/kronreg-config.cmake"
	$(FILL) packaging/kronreg-config-version.cmake.in > "$(LIB)/cmake/kronreg/kronreg-config-version.cmake"

uninstall:
	rm -f "$(TOP)/bin/kronreg" "$(TOP)/include/kronreg.h" "$(TOP)/include/kronreg.hpp"
	rm -f "$(LIB)/libkronreg.so" "$(LIB)/libkronreg.so.1" "$(LIB)/pkgconfig/kronreg.pc"
	rm -rf "$(TOP)/share/doc/kronreg" "$(LIB)/cmake/kronreg"

# The command for mpirun, as target/release/kronreg-mpi. The plain one is then put back.
mpi:
	@scripts/setup.sh mpi
	cargo build --release --locked --features mpi
	cp $(RELEASE)/kronreg $(RELEASE)/kronreg-mpi
	cargo build --release --locked

mex: build
	@scripts/setup.sh mex
	octave-cli --norc --no-history --path bindings/matlab --eval build_kronreg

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
	scripts/outside.sh quick

# A SIMD level that the machine lacks falls back to the best that it has.
test-rust: test-packages
	$(CARGO_TEST)
	install -D -t target/checked $(RELEASE)/kronreg $(RELEASE)/deps/libkronreg.so
	$(subst cargo test,cargo run,$(CARGO_TEST)) --example compress
	for level in avx2 scalar; do KRONREG_SIMD=$$level $(CARGO_TEST) --test suite properties || exit; done

# After test-rust, whose build of the command these also run.
test-hosts: python mex
	$(PYTHON) -m pytest -q

# Installs the last commit in every way that a user can. `make test` leaves out the ways that compile it again.
test-outside: $(VENV)/ready build
	scripts/outside.sh

# The serial and the OpenMP build of OpenBLAS, beside the system's.
test-openblas: $(VENV)/ready
	scripts/other-openblas.sh

test-huge: python
	KRONREG_HUGE=1 $(PYTHON) -m pytest -q tests/test_huge.py

# `make fuzz FUZZ="--first 1000000 --seconds 60"` tries other seeds, or another time.
FUZZ ?= --seconds 600
fuzz:
	$(MAKE) test-rust
	$(MAKE) python
	$(PYTHON) tests/fuzz/files.py $(FUZZ)
	$(PYTHON) tests/fuzz/abi.py $(FUZZ)

# Before a release: adds what is new to the interface that later releases must keep.
pin: python
	KRONREG_PIN=1 $(PYTHON) -m pytest -q tests/test_released.py

lint: $(VENV)/ready
	cargo fmt --check
	cargo clippy --release --locked --all-targets --features mpi -- -D warnings
	RUSTDOCFLAGS=-Dwarnings cargo doc --release --locked --no-deps
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	git ls-files '*.c' | xargs $(CC) -std=c99 -fopenmp $(WARNINGS) \
	  $$(pkg-config --cflags-only-I mpi-c | sed 's/-I/-isystem /g')
	git ls-files '*.cpp' | xargs $(CXX) -std=c++17 $(WARNINGS) \
	  $$( (pkg-config --cflags-only-I eigen3; mkoctfile -p INCFLAGS) | sed 's/-I/-isystem /g')

# `make bench ONLY=regression` runs one suite.
bench: python mpi
	@scripts/setup.sh bench
	$(PYTHON) -m pip install --quiet --disable-pip-version-check hdf5plugin
	$(PYTHON) benches/run.py $(ONLY)

header:
	KRONREG_WRITE_HEADER=1 $(CARGO_TEST) --test header
