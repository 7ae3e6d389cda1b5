# GitHub Actions with three shards. Each restores the history and uploads its folder, and one more job joins them.
# The joining job restores no cache: the shards bring the older runs with them, less those that `keep` has dropped.
# The upload action leaves hidden folders out unless it is told otherwise.
on:
  push:
    branches: [main]
  pull_request:

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2, 3]
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 2
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
      - run: pip install -r requirements.txt pytest-split
      - uses: actions/cache/restore@v6
        with:
          path: .dynamic_tcp
          key: dynamic-tcp-joined--${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: dynamic-tcp-joined--
      - run: pytest -p dynamic_tcp --maxfail=3 --splits=3 --group=${{ matrix.shard }} --tcp-order-file=order.txt
      - uses: actions/upload-artifact@v7
        if: always()
        with:
          name: history-${{ matrix.shard }}
          path: .dynamic_tcp
          include-hidden-files: true
          overwrite: true
      - uses: actions/upload-artifact@v7
        if: failure()
        with:
          name: order-${{ matrix.shard }}
          path: order*.txt

  join:
    needs: test
    if: always()
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
      - run: pip install -r requirements.txt
      - uses: actions/download-artifact@v8
        with:
          pattern: history-*
          path: shards
      - run: dynamic-tcp merge --one-run shards/*
      - uses: actions/cache/save@v6
        with:
          path: .dynamic_tcp
          key: dynamic-tcp-joined--${{ github.run_id }}-${{ github.run_attempt }}
