# For a tag such as v0.2.0, this drafts a release with a wheel and a binary for each platform.
name: Release
on:
  push:
    tags: ["v*"]
  workflow_dispatch:
permissions:
  contents: read
jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        # A build needs the C library of its runner or a later one, so these are the oldest runners.
        include:
          - { runner: ubuntu-22.04, platform: x86_64-linux }
          - { runner: ubuntu-22.04-arm, platform: aarch64-linux }
          - { runner: macos-latest, platform: aarch64-macos }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    env:
      PLATFORM: ${{ matrix.platform }}
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable && rustup default stable
      - name: Build
        run: |
          python3 -m venv env && env/bin/pip install 'maturin>=1.8,<2'
          env/bin/maturin build --release --out dist
          env/bin/pip install dist/*.whl
          tar -czf "dist/gcdiff-$PLATFORM.tar.gz" -C env/bin gcdiff
      - name: Try the wheel's command
        run: |
          env/bin/gcdiff fuzz --engine random --cases 1000 --seed 1
          env/bin/gcdiff fuzz --language python --only programs --cases 20 --seed 1 -- python3
      - uses: actions/upload-artifact@v4
        with:
          name: dist-${{ matrix.platform }}
          path: dist
  draft:
    if: github.ref_type == 'tag'
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          pattern: dist-*
          path: dist
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" dist/* --draft --title "$GITHUB_REF_NAME" --notes ""
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
