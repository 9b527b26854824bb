//! The collectors against the oracle, and nothing else. cargo-mutants runs this file alone.

use std::fs;
use std::path::Path;

use gcdiff::{Case, Generator, Subject};

#[test]
fn small_generated_heaps_pass_on_every_collector() {
    for subject in Subject::built_in() {
        let cases = Generator::new(&subject, 1).max_objects(2000);
        (0..3000).for_each(|index| subject.check(&cases.case(index)).unwrap());
    }
}

#[test]
fn the_corpus_passes_on_every_collector() {
    let mut replayed = 0;
    for folder in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../corpus")).unwrap() {
        for path in fs::read_dir(folder.unwrap().path())
            .into_iter()
            .flatten()
            .map(|file| file.unwrap().path())
        {
            let (bytes, is_text) = (fs::read(&path).unwrap(), path.extension().is_some());
            for subject in Subject::built_in() {
                let case = if is_text {
                    Case::from_text(&bytes).unwrap()
                } else {
                    subject.fit(Case::from_bytes(&bytes).unwrap())
                };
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
