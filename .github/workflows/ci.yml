name: CI
on: [push, pull_request]

defaults:
  run:
    shell: bash

jobs:
  checks:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}, ${{ matrix.dependencies }} dependencies
    runs-on: ${{ matrix.os }}
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        include:
          - {os: ubuntu-latest, python: "3.11", dependencies: oldest}
          - {os: ubuntu-latest, python: "3.13", dependencies: newest}
          - {os: macos-latest, python: "3.12", dependencies: newest}
          - {os: windows-latest, python: "3.12", dependencies: newest}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/cache@v4
        with:
          path: data
          key: real-files-${{ hashFiles('tests/real_data/*') }}
      - run: bash .ci/run --download ${{ matrix.dependencies == 'oldest' && '--oldest' || '' }}
