name: Fuzz overnight
on:
  schedule:
    - cron: "0 1 * * *"
  workflow_dispatch:
permissions: read-all
jobs:
  fuzz:
    runs-on: ubuntu-latest
    steps:
      - uses: google/clusterfuzzlite/actions/build_fuzzers@v1
        with:
          language: rust
          sanitizer: address
          github-token: ${{ secrets.GITHUB_TOKEN }}
      - uses: google/clusterfuzzlite/actions/run_fuzzers@v1
        # Without this, the runner drops each hang.
        env:
          REPORT_TIMEOUTS: true
        with:
          language: rust
          mode: batch
          fuzz-seconds: 14400
          sanitizer: address
          github-token: ${{ secrets.GITHUB_TOKEN }}
