//! One generated heap, on the tuned and the plain form of `jsw`.
#![no_main]

use gcdiff::Collections;

gcdiff::fuzz_target!(["jsw", "jsw-plain"].map(|name| name.parse().unwrap()), Collections::One);
