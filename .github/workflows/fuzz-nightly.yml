name: Fuzz overnight
on:
  schedule:
    - cron: "0 1 * * *"
  workflow_dispatch:
permissions: read-all
jobs:
  fuzz:
    runs-on: ubuntu-latest
    strategy:
      # One after the other, so that pruning sees the night's corpus, even after a crash.
      max-parallel: 1
      fail-fast: false
      matrix:
        include:
          - { mode: batch, seconds: 14400 }
          - { mode: prune, seconds: 600 }
    steps:
      - uses: google/clusterfuzzlite/actions/build_fuzzers@v1
        with:
          language: rust
          sanitizer: address
      - uses: google/clusterfuzzlite/actions/run_fuzzers@v1
        with:
          mode: ${{ matrix.mode }}
          fuzz-seconds: ${{ matrix.seconds }}
          sanitizer: address
          github-token: ${{ secrets.GITHUB_TOKEN }}
