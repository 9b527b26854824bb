#!/bin/bash -eu
# Builds the fuzz targets of $SRC/gcdiff into $OUT, each with its seeds and its options.
cd "$SRC/gcdiff"
RUSTC_BOOTSTRAP=1 cargo fuzz build
host=$(rustc --print host-tuple)
for target in $(cargo fuzz list); do
    cp "${CARGO_TARGET_DIR:-target}/$host/release/$target" "$OUT/"
    rm -f "$OUT/${target}_seed_corpus.zip"
    zip --quiet --junk-paths "$OUT/${target}_seed_corpus.zip" "$(fuzz/seeds "$target")"/*
    # A cyclic thread is a hang, and libFuzzer would wait 20 minutes for it.
    printf '[libfuzzer]\ntimeout = 10\nmax_len = 4096\n' > "$OUT/$target.options"
done
