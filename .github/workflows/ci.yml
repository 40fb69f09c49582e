name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    name: Python ${{ matrix.python }}
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.14"] # the oldest and the newest of the classifiers in pyproject.toml
    container:
      image: python:${{ matrix.python }}-bookworm # Debian, since Ubuntu has Chromium only as a snap
      options: --init --shm-size 1g # to reap the processes that tests kill, and for Chromium
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - name: Let the container's user read the repository
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
