FROM gcr.io/oss-fuzz-base/base-builder-rust
COPY . $SRC/gcdiff
WORKDIR $SRC/gcdiff
COPY .clusterfuzzlite/build.sh $SRC/
