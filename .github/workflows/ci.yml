name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --profile default && rustup default stable
      - run: .ci/run
  macos:
    runs-on: macos-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable && rustup default stable
      - run: brew install lua
      - name: Property tests
        run: cargo test --locked --test differential --test guide
      - name: The random engine, a library and scripts
        run: cargo build --locked --bin gcdiff && PATH="$PWD/target/debug:$PATH" .ci/basics
      - name: cargo fuzz
        run: |
          cargo install cargo-fuzz --locked
          cargo fuzz run --dev --sanitizer none jonkers -- -runs=500 -seed=1
