# Runs gcdiff on each change, and for longer each night. GitHub reads this folder only at the top of a repository.
name: gcdiff
on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "0 1 * * *"
  workflow_dispatch:
permissions:
  contents: read
jobs:
  gcdiff:
    runs-on: ubuntu-latest
    timeout-minutes: 300
    env:
      TIME: ${{ github.event_name == 'schedule' && '4h' || '2m' }}
    steps:
      - uses: actions/checkout@v4
@PREPARE@
      - name: Replay the regressions
        if: hashFiles('regressions/**') != ''
        run: @GCDIFF@ check regressions@SUBJECT@ --junit results/regressions.xml
      - name: Search
        run: @GCDIFF@ fuzz@SUBJECT@ --time "$TIME" --build "$GITHUB_SHA" --out results/search --junit results/search.xml
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: gcdiff
          path: results
