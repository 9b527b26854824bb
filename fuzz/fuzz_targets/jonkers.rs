//! One generated heap, on the tuned and the plain form of `jonkers`.
#![no_main]

use gcdiff::Collections;

gcdiff::fuzz_target!(
    ["jonkers", "jonkers-plain"].map(|name| name.parse().unwrap()),
    Collections::One
);
