//! Generational and incremental collectors in C, which the generators know nothing of.

use crate::common::library::Library;
use crate::common::sample;
use crate::common::{Ran, corpus, median};

const SOUND_RUN: &str = "fuzz --cases 4000 --time 1h --seed 1";

const STICKY_FAULTS: &str = "delete_unlogged copy_unlogged weak_read_unlogged value_read_unlogged log_drained_late \
    long_born_white long_copy_forgotten stale_dirty_flag dirty_limit link_forgotten old_weak_skipped holder_born_white \
    revived_key_late revived_weak_kept finalizer_skipped finalizer_rearmed grey_limit reused_tail";

#[test]
fn six_faults_are_found_though_only_allocation_starts_a_minor_collection() {
    for nursery in sample(2, [256, 32768]) {
        Library::build("generational", &format!("-O2 -DNURSERY={nursery}"))
            .run_with("", SOUND_RUN)
            .exits(0);
        for fault in sample(3, 1..=6) {
            Library::build("generational", &format!("-O2 -DNURSERY={nursery} -DFAULT={fault}"))
                .hunt("planted", "--shrink-time 0.1");
        }
    }
}

#[test]
fn each_curated_program_shows_the_fault_that_its_comment_names() {
    let (sound, mut shown) = (Library::build("generational", ""), Vec::new());
    for file in std::fs::read_dir(corpus().join("programs")).unwrap() {
        let path = file.unwrap().path();
        let check =
            |library: &Library| Ran::of(library.command("check --lib subject.so").arg(&path));
        check(&sound).exits(0);
        if let Some((_, rest)) = std::fs::read_to_string(&path).unwrap().split_once("FAULT=") {
            check(&Library::build("generational", &format!("-DFAULT={}", &rest[..1]))).exits(1);
            shown.push(rest[..1].to_owned());
        }
    }
    shown.sort();
    assert_eq!(shown.concat(), "123456");
}

#[test]
#[ignore = "takes long"]
fn faults_of_barriers_weak_links_and_finalizers_are_found_shrunk_and_reproduced() {
    let library = Library::build("sticky", "");
    library.run_with("", SOUND_RUN).exits(0);
    let sizes = sample(5, STICKY_FAULTS.split_whitespace()).map(|fault| {
        let finding = library.hunt(fault, "--only programs --shrink-time 1h");
        library.assert_reproducer_tells(fault, &finding);
        finding["statements"].as_u64().unwrap()
    });
    assert!(median(sizes.collect()) <= 12);
}

#[test]
#[ignore = "takes long"]
fn faults_that_need_two_things_at_once_are_found() {
    let library = Library::build("sticky", "");
    for fault in ["crowd_and_weak", "long_and_finalized", "crowd_and_marking", "shrunk_and_minor"] {
        library.hunt(fault, "--only programs --shrink-time 0.1");
    }
}

#[test]
#[ignore = "it is a long hunt"]
fn a_library_can_name_its_objects_by_root() {
    let library = Library::build("rooted", "");
    library.run_with("", SOUND_RUN).exits(0).notes("Fuzzing rooted");
    for fault in sample(
        5,
        [
            "copy_unlogged",
            "link_forgotten",
            "old_weak_skipped",
            "finalizer_rearmed",
            "stale_dirty_flag",
        ],
    ) {
        library.assert_reproducer_tells(fault, &library.hunt(fault, "--shrink-time 2"));
    }
}

#[test]
fn every_short_program_is_tried() {
    let library = Library::build("sticky", "");
    library.run_with("", "exhaust --statements 3").exits(0).says("programs passed");
    library.run_with("holder_born_white", "exhaust --statements 5").exits(1).says("= ephemeron");
}
