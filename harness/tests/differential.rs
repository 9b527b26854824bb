//! The collectors against the oracle, and nothing else. cargo-mutants runs this file alone.

#[path = "common/embedded.rs"]
mod embedded;

use std::fs;
use std::path::Path;

use embedded::Embedded;
use gcdiff::{Case, Generator, Subject};

fn built_in() -> Vec<Subject> {
    [&Subject::built_in()[..], &Subject::built_in_narrow(), &Subject::built_in_with_dead_wood()]
        .concat()
}

#[test]
fn jonkers_agrees_with_the_oracle() {
    let jonkers: gcdiff::Subject = "jonkers".parse().unwrap();
    jonkers.assert_sound(2000);
}

#[test]
fn small_generated_heaps_pass_on_every_collector() {
    for subject in built_in() {
        let cases = Generator::new(&subject, 1).max_objects(2000);
        (0..3000).for_each(|index| subject.check(&cases.case(index)).unwrap());
    }
}

#[test]
fn the_corpus_passes_on_every_collector() {
    let mut replayed = 0;
    for folder in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/corpus")).unwrap()
    {
        for path in fs::read_dir(folder.unwrap().path())
            .into_iter()
            .flatten()
            .map(|file| file.unwrap().path())
        {
            let (bytes, is_text) = (fs::read(&path).unwrap(), path.extension().is_some());
            for subject in built_in() {
                let case = subject.fit(if is_text {
                    Case::from_text(&bytes).unwrap()
                } else {
                    Case::from_bytes(&bytes).unwrap()
                });
                subject
                    .check(&case)
                    .unwrap_or_else(|failure| panic!("{}: {failure}", path.display()));
            }
            replayed += 1;
        }
    }
    assert!(replayed > 10);
}

#[test]
fn chunks_around_the_longest_that_a_link_describes_pass() {
    for len in [(1 << 20) - 2, (1 << 20) - 1, 1 << 20] {
        let case: Case =
            format!("roots b b \n a = chunk \n b = raw 7*{len} \n c = chunk b").parse().unwrap();
        Subject::built_in()[0].check(&case).unwrap();
    }
}

#[test]
fn narrow_chunks_around_the_longest_that_a_link_describes_pass() {
    for len in 13..=17 {
        let case: Case =
            format!("roots b b \n a = chunk \n b = chunk c*{len} \n c = chunk b").parse().unwrap();
        Subject::built_in_narrow().iter().for_each(|subject| subject.check(&case).unwrap());
    }
}

/// Past 2^14 narrow cells an edge cannot wait in its slot, and past 2^20 a heap is not in the cache.
#[test]
fn heaps_around_the_real_limits_of_the_marker_pass() {
    for junk in [(1 << 14) - 3100, 1 << 14, (1 << 20) - 3100, 1 << 20] {
        let case: Case =
            format!("slack 0 \n roots b \n a = raw 0*{junk} \n b = chunk c*3000 \n c = chunk b")
                .parse()
                .unwrap();
        built_in().iter().for_each(|subject| subject.check(&case).unwrap());
    }
}

#[test]
fn an_old_part_that_has_lost_an_object_is_repaired() {
    let case: Case = "roots a \n a = chunk b d \n b = chunk \n c = pair a d \n d = chunk c d \n collect \n collect \n e = chunk d \n set a 0 e".parse().unwrap();
    built_in().iter().for_each(|subject| subject.check(&case).unwrap());
}

#[test]
fn more_edges_than_the_marker_s_stack_holds_pass() {
    let case: Case = "roots b \n a = chunk \n b = chunk c*3000 \n c = pair b c".parse().unwrap();
    built_in().iter().for_each(|subject| subject.check(&case).unwrap());
}

#[test]
fn whole_collections_pass_through_the_safe_api() {
    Subject::of::<Embedded>().assert_sound(250);
}
