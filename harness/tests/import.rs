//! V8 heap snapshots.

use std::process::Command;

use crate::common::Folder;
use gcdiff::{Case, Import, SnapshotError};

/// The columns are in an order that no V8 has used, so they must come from `meta`.
const SNAPSHOT: &str = include_str!("data/small.heapsnapshot");
const CASE: &str =
    "heap 1\nroots a\na = chunk b c\nb = chunk a\nc = raw 0 0 0\nd = raw 0\ncollect\n";

#[test]
fn weak_edges_and_strings_are_dropped_and_leaves_become_raw() {
    assert_eq!(Case::from_v8_snapshot(SNAPSHOT.as_bytes()).unwrap().to_string(), CASE);
}

#[test]
fn a_snapshot_that_was_saved_again_is_the_same_case() {
    let utf16: Vec<u8> =
        format!("\u{feff}{SNAPSHOT}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let sorted = format!("{:#}", serde_json::from_str::<serde_json::Value>(SNAPSHOT).unwrap());
    let (before, after) = SNAPSHOT.split_once("secret").unwrap();
    let legacy = [before.as_bytes(), b"caf\xe9 \\ud800", after.as_bytes()].concat();
    for variant in
        [utf16, sorted.into(), legacy, format!("\u{feff}{}", SNAPSHOT.replace('\n', "\r\n")).into()]
    {
        assert_eq!(Case::from_v8_snapshot(&variant).unwrap().to_string(), CASE);
    }
}

/// The root holds a string and a buffer, and sees the string weakly. The string has an edge to the root.
fn typed_snapshot() -> String {
    let meta = r#"{"node_fields": ["type", "self_size", "edge_count"], "node_types": [["object", "string", "native"]],
        "edge_fields": ["type", "to_node"], "edge_types": [["internal", "weak"]]}"#;
    format!(
        r#"{{"snapshot": {{"meta": {meta}}}, "nodes": [0,8,3, 1,16,1, 2,400000000,0], "edges": [0,3, 0,6, 1,3, 0,0]}}"#
    )
}

#[test]
fn a_string_is_raw_and_native_memory_is_one_word() {
    let case = Case::from_v8_snapshot(typed_snapshot().as_bytes()).unwrap();
    assert_eq!(
        case.to_string(),
        "heap 1\nroots a\na = chunk b c\nb = raw 0 0\nc = raw 0\ncollect\n"
    );
}

#[test]
fn a_program_keeps_the_weak_edges() {
    let case = Import::default().program().read(typed_snapshot().as_bytes()).unwrap();
    assert!(case.to_string().contains("d = weak b\nset a 0 b\nset a 1 c\nset a 2 d\n"), "{case}");
}

#[test]
fn a_seed_chooses_the_cuts() {
    let cut = |seed| Import::default().cuts(seed).read(SNAPSHOT.as_bytes()).unwrap().to_string();
    assert_eq!(cut(1), cut(1));
    assert!((2..20).any(|seed| cut(seed) != cut(1) && cut(seed).contains("\nset ")));
}

#[test]
fn a_truncated_foreign_or_damaged_file_is_an_error() {
    for len in 1..SNAPSHOT.trim_end().len() {
        assert_eq!(
            Case::from_v8_snapshot(&SNAPSHOT.as_bytes()[..len]),
            Err(SnapshotError::Truncated),
            "{len}"
        );
    }
    for foreign in ["", "roots a", "{\"name\": 1}", "[]", &SNAPSHOT.replace("self_size", "size")] {
        assert!(
            matches!(Case::from_v8_snapshot(foreign.as_bytes()), Err(SnapshotError::Foreign(_))),
            "{foreign}"
        );
    }
    for (right, wrong) in [
        ("\"node_count\": 4", "\"node_count\": 5"),
        ("6, 1, 0", "7, 1, 0"),
        ("6, 1, 0", "12, 1, 0"),
        ("0, 3, 1", "0, 9, 1"),
        ("0, 3, 1", "0, 2, 1"),
    ] {
        assert!(
            matches!(
                Case::from_v8_snapshot(SNAPSHOT.replace(right, wrong).as_bytes()),
                Err(SnapshotError::Damaged(_))
            ),
            "{wrong}"
        );
    }
    assert_eq!(
        Case::from_v8_snapshot(SNAPSHOT.replace("17, 0", "18446744073709551615, 0").as_bytes()),
        Err(SnapshotError::TooLarge)
    );
}

#[test]
fn a_failed_import_leaves_the_old_case_and_the_snapshot_alone() {
    let folder = Folder::new();
    folder
        .write("cut.heapsnapshot", &SNAPSHOT[..200])
        .write("old.heap", CASE)
        .run("import cut.heapsnapshot -o old.heap")
        .exits(2)
        .notes("cut.heapsnapshot: the snapshot is truncated");
    folder
        .write("app.heapsnapshot", SNAPSHOT)
        .run("import app.heapsnapshot -o ./app.heapsnapshot")
        .exits(2)
        .notes("destroy");
    assert_eq!(
        (folder.read("old.heap"), folder.read("app.heapsnapshot")),
        (CASE.into(), SNAPSHOT.into())
    );
}

#[test]
#[ignore = "it needs Node"]
fn a_real_node_heap_passes_on_every_collector() {
    let folder = Folder::new();
    let mut node = Command::new("node");
    if node
        .args(["-e", "globalThis.k = new ArrayBuffer(4e8); require('v8').writeHeapSnapshot('node.heapsnapshot')"])
        .current_dir(folder.path("."))
        .status()
        .is_err()
    {
        return crate::common::skip("the real snapshot, as Node.js is not installed");
    }
    folder.run("import node.heapsnapshot -o node.heap").exits(0);
    assert!(folder.read("node.heap").lines().count() > 10_000);
    folder.run("check node.heap").exits(0);
    folder.run("check node.heap --collector faulty:self-pointer").exits(1);
    folder.run("import node.heapsnapshot --program -o weak.heap").exits(0);
    assert!(folder.read("weak.heap").contains("= weak "));
    folder.run("check weak.heap --collector tricolor").exits(0);
}

#[test]
fn an_external_string_is_one_word_and_a_weak_map_s_entry_is_an_ephemeron() {
    let snapshot = br#"{"snapshot": {"meta": {
      "node_fields": ["type", "name", "id", "self_size", "edge_count"], "node_types": [["object", "string"]],
      "edge_fields": ["type", "name_or_index", "to_node"], "edge_types": [["property", "internal"]]}},
      "nodes": [0,0,1,0,3,  1,0,3,300000000,1,  0,1,5,0,0,  0,0,7,8,1,  0,0,9,8,1,  0,0,11,8,0],
      "edges": [0,0,5, 0,0,15, 0,0,20,  1,0,10,  1,2,25,  1,2,25],
      "strings": ["\ud800", "system / Map (ExternalOneByteString)",
        "1 / part of key (Object @7) -> value (Object @11) pair in WeakMap (table @9)"]}"#;
    assert!(gcdiff::Case::from_v8_snapshot(snapshot).unwrap().to_string().contains("b = raw 0\n"));
    let program = gcdiff::Import::default().program().read(snapshot).unwrap().to_string();
    assert!(
        program.contains("g = ephemeron d f\nset e 0 g\n") && !program.contains("set d"),
        "{program}"
    );
}
