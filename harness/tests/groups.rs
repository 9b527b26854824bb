//! One group for one bug, and looking past the known ones.

use std::collections::BTreeSet;

use crate::common::Folder;
use crate::common::library::Library;

const SEARCH: &str = "fuzz --seed 1 --cases 3000 --max-objects 100 --time 1h";

fn groups(folder: &Folder, out: &str) -> BTreeSet<String> {
    folder.findings(out).iter().map(|finding| finding["group"].as_str().unwrap().into()).collect()
}

#[test]
#[ignore = "takes long"]
fn a_fault_that_shows_in_several_calls_is_one_group() {
    let folder = Folder::new();
    let fault = "faulty:link-value-barrier";
    folder
        .run(&format!("{SEARCH} --only programs --collector {fault} --out out"))
        .exits(1)
        .says("also as");
    assert_eq!(groups(&folder, "out").len(), 1);
}

#[test]
#[ignore = "takes long"]
fn two_faults_together_are_two_groups() {
    let folder = Folder::new();
    let faults = "faulty:link-value-barrier+copy-first-atom";
    folder.run(&format!("{SEARCH} --only programs --collector {faults} --out out")).exits(1);
    let groups = groups(&folder, "out");
    let has = |own, other| groups.iter().any(|group| group.contains(own) && !group.contains(other));
    assert!(has("an ephemeron", "a copy") && has("a copy", "an ephemeron"), "{groups:?}");
}

#[test]
fn two_assertions_through_one_handler_are_two_groups_that_can_be_ignored() {
    let library = Library::build("troubled", "");
    let search = |options: &str| {
        library.run_with("two_assertions", &format!("{} {options}", SEARCH.replace("3000", "300")))
    };
    search("--out both").exits(1);
    assert_eq!(groups(&library, "both").len(), 2);
    search("--ignore odd --out one").exits(1).says("Ignored");
    assert!(
        groups(&library, "one")
            .iter()
            .eq(groups(&library, "both").iter().filter(|group| !group.contains("odd")))
    );
    library.write("known", "\u{feff}# known bugs\r\n\r\nodd\r\n");
    search("--ignore-file known --ignore raw --out none").exits(0);
    assert!(library.json("none/report.json")["ignored"].as_u64() > Some(1));
}

#[test]
fn a_single_action_can_be_left_out() {
    let folder = Folder::new();
    let search =
        format!("{SEARCH} --only programs --stop-at-first --collector faulty:abandon-keeps-marks");
    folder.run(&search).exits(1);
    folder.run(&format!("{search} --without abandon")).exits(0);
    folder.run(&format!("{search} --without abadnon")).exits(2).notes("abandon");
}

#[test]
fn a_deadlock_is_named_and_shrunk() {
    let finding = Library::build("troubled", "").hunt("deadlock", "--only programs");
    assert!(finding["group"].as_str().unwrap().contains("a deadlock"), "{finding}");
    assert!(finding["statements"].as_u64().unwrap() <= 12, "{finding}");
}

#[test]
fn a_pointer_to_self_makes_a_group_only_if_the_bug_needs_it() {
    let folder = Folder::new();
    folder.run("init c").exits(0);
    let scanned = "if (next->kind != GCDIFF_RAW";
    folder.write(
        "adapter.c",
        folder.read("adapter.c").replace(scanned, &format!("{scanned} && next->len != 1")),
    );
    crate::common::Ran::of(&mut folder.shell("cc -O2 -shared -fPIC -I. adapter.c -o adapter.so"))
        .exits(0);
    folder.write("cases/heap.heap", "roots a\na = chunk a");
    folder.write("cases/other.heap", "roots b\na = chunk\nb = chunk a");
    folder.write("cases/program.heap", "program 1\na = chunk 0\nset a 0 a\ncollect");
    folder.run("triage cases --lib adapter.so --out any").exits(1);
    assert_eq!((folder.findings("any").len(), groups(&folder, "any").len()), (3, 1));
    folder.write("cases/moved.heap", "roots a\njunk = chunk 1\na = chunk 4 a");
    folder
        .run("triage cases --collector faulty:self-pointer --out own")
        .exits(1)
        .says("a self pointer");
}
