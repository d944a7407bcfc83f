name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    name: ${{ matrix.script }}, Python ${{ matrix.python }}, ${{ matrix.runner }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { script: .ci/run, python: "3.11", runner: ubuntu-24.04 }
          - { script: scripts/test, python: "3.13", runner: ubuntu-24.04-arm }
          - { script: scripts/test-oldest, python: "3.11", runner: ubuntu-24.04 }
          - { script: scripts/check-install, python: "3.13", runner: ubuntu-24.04 }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: sudo scripts/install-tools
      - run: ${{ matrix.script }}

  wheels:
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    steps:
      - uses: actions/checkout@v4
      - run: pipx run cibuildwheel --output-dir dist
      - uses: actions/upload-artifact@v4
        with:
          name: wheels-${{ matrix.runner }}
          path: dist

  archive:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - run: scripts/build-wheel
      - uses: actions/upload-artifact@v4
        with:
          name: archive
          path: dist/*.tar.gz
