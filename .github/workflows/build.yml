# THIS WORKFLOW HAS NOT YET BEEN RUN. Its syntax has been checked with actionlint.
name: build
on: [push, pull_request]

jobs:
  test:
    runs-on: ubuntu-22.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: { python-version: "3.11" }
      - run: .ci/run

  wheel:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-22.04, ubuntu-22.04-arm, macos-14, windows-2022]
    runs-on: ${{ matrix.os }}
    defaults:
      run: { shell: bash }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: { python-version: "3.11" }
      - if: runner.os == 'Linux'
        run: |
          scripts/setup.sh build
          pip install auditwheel patchelf
      - if: runner.os == 'macOS'
        run: |
          brew install openblas
          pip install delocate
          {
            echo MACOSX_DEPLOYMENT_TARGET=14.0
            echo _PYTHON_HOST_PLATFORM=macosx-14.0-arm64
          } >>"$GITHUB_ENV"
      - if: runner.os == 'Windows'
        run: |
          /c/msys64/usr/bin/pacman -Sy --noconfirm mingw-w64-x86_64-gcc mingw-w64-x86_64-openblas
          rustup default stable-x86_64-pc-windows-gnu
          pip install delvewheel
          echo KRONREG_OPENBLAS_DIR=C:/msys64/mingw64 >>"$GITHUB_ENV"
          echo C:/msys64/mingw64/bin >>"$GITHUB_PATH"
      - run: cargo test --release --locked --lib --test numerics
      - run: |
          pip install build hatchling wheel
          python scripts/build_wheel.py
      - run: |
          pip install dist/*.whl
          for example in ffi-examples/python/*.py; do python "$example"; done
      - uses: actions/upload-artifact@v4
        with: { name: "wheel-${{ matrix.os }}", path: dist }
