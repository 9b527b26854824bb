//! `.heap` text and the fuzzer's bytes, as people and tools really leave them.

use crate::common::Folder;
use gcdiff::{Case, DecodeError};

const CLEAN: &str = "heap 1\nmax-size 7\nroots été 0\njunk = chunk 1 -2\nété = raw 0xff &junk+1 0*4 # note\ncollect\nroot 1 été\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn a_file_as_people_save_it_is_the_same_case() {
    let marked = format!("\u{feff}{CLEAN}");
    let (before, after) = CLEAN.split_once("note").unwrap();
    let shouted = ["heap", "max-size", "roots", "chunk", "raw", "collect", "root", "0xff"]
        .iter()
        .fold(CLEAN.to_owned(), |text, word| text.replace(word, &word.to_uppercase()));
    let variants: [Vec<u8>; 13] = [
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked.replace('\n', "\r\n"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace(' ', "\t").into(),
        CLEAN.replace("1 -2", "1,\u{a0}\u{2212}2,").into(),
        CLEAN.replace(" = ", "=").replace('\n', " \n\n").into(),
        shouted.into(),
        [before.as_bytes(), b"caf\xe9", after.as_bytes()].concat(),
        CLEAN.trim_end().into(),
        format!("{CLEAN}\x1a").into(),
    ];
    let clean: Case = CLEAN.parse().unwrap();
    assert_eq!((clean.object_count(), clean.cell_count()), (2, 12));
    for (number, variant) in variants.iter().enumerate() {
        assert_eq!(Case::from_text(variant), Ok(clean.clone()), "variant {number}");
    }
}

#[test]
fn an_error_gives_the_line_the_text_and_the_cause() {
    let table = [
        ("a = chunk", 1, "no `roots` line"),
        ("roots", 1, "at least one value"),
        ("roots 0\nroots 0", 2, "twice"),
        ("heap 2\nroots 0", 1, "version 1"),
        ("roots 0\nheap 1", 2, "first statement"),
        ("roots b\na = chunk", 1, "no object is named `b`"),
        ("roots a\na = chunk\na = raw", 3, "`a` is defined twice"),
        ("roots 0\n\r\n1a = chunk", 3, "`1a` is not a name"),
        ("roots 0\na = vector 1", 2, "`chunk`, `raw` or `pair`"),
        ("roots 0\na = pair 1", 2, "exactly two"),
        ("roots 0\na = raw a", 2, "`&a` gives the bits"),
        ("roots 0\na = chunk &a", 2, "only in a raw chunk"),
        ("roots 0\na = chunk 1.5", 2, "`1.5` is not an integer"),
        ("roots 0\na = chunk 0xffffffffffffffff", 2, "too large for an atom"),
        ("roots 0\na = raw 0x1ffffffffffffffff", 2, "64 bits"),
        ("max-size 1\nroots 0\na = chunk 1 2", 3, "longer than `max-size` 1"),
        ("roots 0\na = chunk\ncollect\nroot 0 a", 4, "`a` was freed"),
        ("roots a\ncollect\na = chunk", 1, "until after the next `collect`"),
        ("roots a\na = chunk 0\nset a 1 0", 3, "has 1 field"),
        ("roots 0\nroot 1 0", 2, "1 root slot"),
        ("roots 0\ncollect now", 2, "expected `collect`"),
        ("roots 0\ncolect", 2, "`colect` is not a statement, in `colect`"),
        ("roots 0\na = chunk 0*99999999999", 2, "limit of 33,554,432 cells"),
        ("roots 0*99999999999999999999999", 1, "limit of 33,554,432 cells"),
        ("slack 99999999999\nroots 0", 1, "past the limit of 16,777,216"),
        (
            "slack 16777216\nroots 0\nstep 1\nstep 1\nstep 1\nstep 1\nstep 1\nstep 1\nstep 1\ncollect",
            10,
            "limit of 134,217,728",
        ),
    ];
    for (text, line, cause) in table {
        let error = text.parse::<Case>().unwrap_err();
        assert!(error.line == line && error.cause.contains(cause), "{text:?} gave {error}");
    }
    assert!(Case::from_text(b"roots caf\xe9").unwrap_err().cause.contains("not UTF-8"));
}

#[test]
fn keywords_can_be_names() {
    let case: Case =
        "roots set\nset = chunk collect\ncollect = raw\nset set 0 set".parse().unwrap();
    assert_eq!(
        case.to_string(),
        "heap 1\nroots set\nset = chunk collect\ncollect = raw\nset set 0 set\ncollect\n"
    );
}

/// Users' corpora hold bytes like these. If this test fails, the encoding needs a new version.
#[test]
fn version_1_of_the_bytes_keeps_its_meaning() {
    let every_tag = b"\x9fgc\x01\x12\x09\x13\x00\x14\x01\x15\x02\x16\x03\x17\x04\x04\x01\x03\x0d\
        \x00\x07\x01\x01\x02\x02\x09\x00\x01\x01\x05\x00\x02\x06\x02\x02\x04\x00\x08\x00\x00\x00\x00\x00\x02\x04\x63\x10\x05\x11\
        \x0a\x02\x01\x00\x0b\x02\x01\x01\x0c\x01\x00\x02\x00\x0d\x04\x01\x0e\x01\x00\x0f\x02\x00\x01";
    let text = "heap 1\nmax-size 9\nslack 0\nheap-limit 1\nlength-limit 2\nring-limit 3\ncache-limit 4\nroots b -7\n\
        a = chunk b c\nb = chunk c d\nc = raw &a+1 1 3 5 &a\nd = pair d 0\nstep 5\ncollect\n\
        set b 0 1\nset b 1 c\nset c 0 &b\nroot 1 2\nroot 0 b\nroot 1 c\ncollect\n";
    assert_eq!(Case::from_bytes(every_tag).unwrap().to_string(), text);
    assert_eq!(Case::from_bytes(b"").unwrap().to_string(), "heap 1\nroots 0\ncollect\n");
    assert_eq!(
        Case::from_bytes(b"\x18\x1c").unwrap().to_string(),
        "heap 1\nroots a\na = chunk a\ncollect\n"
    );
    let two_to_the_24_pairs = b"\x9fgc\x01\x02\x09\x00\x80\x80\x80\x08";
    assert_eq!(Case::from_bytes(two_to_the_24_pairs), Err(DecodeError::TooLarge));
    assert_eq!(Case::from_bytes(b"\x9fgc\x02"), Err(DecodeError::Version(2)));
    assert_eq!(
        Case::from_bytes(b"\x9fgc\x01\x00\x09\x00\xff\xff\xff\xff\x0f"),
        Err(DecodeError::TooLarge)
    );
}

#[test]
fn a_few_bytes_ask_for_a_huge_list() {
    let list: String =
        (0..100_000).map(|node| format!("n{node} = pair {node} n{}\n", node + 1)).collect();
    let bytes = format!("roots n0\n{list}n100000 = chunk").parse::<Case>().unwrap().to_bytes();
    assert!(bytes.len() < 32, "{}", bytes.len());
    assert_eq!(Case::from_bytes(&bytes).unwrap().object_count(), 100_001);
}

#[test]
fn damaged_text_is_never_passed_as_fuzzer_bytes() {
    let folder = Folder::new();
    let damaged: [(&str, &[u8]); 6] = [
        ("zeros.heap", &[0; 64]),
        ("empty.heap", b""),
        ("no-extension", b"rots a\na = chnk"),
        ("crash-renamed", b"roots a\na = chunk \xff\x00\x01"),
        ("notes.txt", b"hello"),
        ("cut-utf16", b"\xff\xfer\0o\0o\0t\0s\0 \0a"),
    ];
    for (name, contents) in damaged {
        folder
            .write(name, contents)
            .run(&format!("check {name}"))
            .exits(2)
            .notes(&format!("error: {name}:"));
    }
    folder
        .write("crash-da39a3ee", b"")
        .write("input", b"\x00\x04\x00\x02")
        .run("check crash-da39a3ee input")
        .exits(0)
        .says("2 passed");
}

#[test]
fn what_a_subject_cannot_represent_is_an_input_error() {
    let folder = Folder::new();
    folder
        .write("wide.heap", "roots a\n\na = chunk 0x4000000000000000")
        .run("check wide.heap")
        .exits(2)
        .notes("wide.heap:3: the atom 4611686018427387904 is too wide");
    folder
        .write("pair.heap", "max-size 1\nroots a\na = pair 0 0")
        .run("check --collector jsw pair.heap")
        .exits(0);
    folder
        .run("check --collector jonkers pair.heap")
        .exits(2)
        .notes("pair.heap:3: `a` has 2 fields");
}
