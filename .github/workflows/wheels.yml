# NOT YET RUN. actionlint has checked it, and `make systems` runs like steps under qemu and Wine.
name: Wheels (not yet run)

on:
  workflow_dispatch:
  push:
    tags: ["v*"]

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  wheel:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-24.04, ubuntu-24.04-arm, windows-2022, macos-14]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Build this system's wheel
        run: |
          python tools/install.py requirements wheel >tools.txt
          python -m pip install -r tools.txt
          PYTHONPATH=lib python -m tools.wheels
      - name: Use it at once
        run: |
          python tools/install.py requirements trial >needs.txt
          rm -r lib
          python -m pip install dist/*.whl
          python tools/first_use.py
      - name: Test it
        run: |
          python -m pip install -r needs.txt
          python -m pytest -n 2 --dist worksteal --wheel
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.system }}
          path: dist/*.whl

  plugin:
    needs: wheel
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - name: Pack the QGIS plugin, with the tested wheels
        run: |
          python -m pip install dist/*-manylinux_*_x86_64.whl
          python -m tools.plugin
      - uses: actions/upload-artifact@v4
        with:
          name: qgis-plugin
          path: dist/*.zip
