//! Cases for proptest.

use proptest::prelude::*;

use super::heap::strategy::heaps;
use super::program::strategy::programs;
use crate::case::Case;
use crate::subject::Subject;

/// Small heaps and programs that `subject` can represent. A failing one prints as shrunk `.heap` text.
///
/// ```
/// use proptest::prelude::*;
///
/// let jsw: gcdiff::Subject = "jsw".parse().unwrap();
/// let config = ProptestConfig { failure_persistence: None, ..ProptestConfig::default() };
/// proptest!(config, |(case in gcdiff::strategy(&jsw))| jsw.check(&case)?);
/// ```
pub fn strategy(subject: &Subject) -> impl Strategy<Value = Case> + use<> {
    let abilities = subject.backed().abilities.clone();
    // Address order is everything to a built-in collector, and only a heap chooses it.
    let heap_weight = if abilities.shows_memory { 7 } else { 1 };
    prop_oneof![heap_weight => heaps().prop_map(Case::from), 1 => programs(&abilities).prop_map(Case::from)]
        .prop_map(move |case| case.into_fitted(&abilities))
}
