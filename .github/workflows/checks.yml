# Runs every check of .ci/run.
name: checks

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11" # the lowest versions of the dependencies have wheels for it
      - run: sudo sysctl vm.mmap_rnd_bits=28 # the sanitizers may not start under a wider layout
      - run: .ci/run
