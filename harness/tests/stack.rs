//! Collectors that take words on the stack for pointers.

use gcdiff::{Abilities, Case, Collector, Full, Kind, Loaded, Root, Slot, Stored, Subject, Token};

use crate::common::library::{Library, moved_reproducer};
use crate::common::{Folder, Ran, is_night, sample};

const SAMPLE: &str = "program 3
thread 0
  a = chunk 0 0 0
  hide a register-2 1
  b = chunk a
  stray b -8
  stale b 16 0
  hide b deep
  collect
thread 1
  leave
";

/// Users keep programs like this. If this test fails, a format needs a new version.
#[test]
fn the_text_and_the_bytes_of_stack_words_keep_their_meaning() {
    let bytes = b"\x9fgcP\x03\x1f\x00\x00\x00\x01\x00\x00\x03\x00\x26\x00\x04\x02\x00\x01\x01\x01\x00\x01\x00\
        \x27\x01\x0f\x00\x28\x01\x20\x01\x26\x01\x02\x00\x11\x1f\x01\x29";
    let case: Case = SAMPLE.parse().unwrap();
    assert_eq!(case.to_string(), SAMPLE);
    assert_eq!(case.to_bytes(), bytes);
    assert_eq!(Case::from_bytes(bytes).unwrap().to_string(), SAMPLE);
    let named = "program 2\nwith workers 1\nhide = chunk 1\nstray = hide\nleave = chunk stray\n";
    assert_eq!(named.parse::<Case>().unwrap().to_string(), named);
}

#[test]
fn a_bad_word_gets_an_error_with_its_line() {
    for (text, cause) in [
        ("hide a floor", "register-1"),
        ("hide a stack 1", "has 1 field"),
        ("hide b stack", "`b`"),
        ("stray a", "expected `stray"),
        ("leave", "thread 0"),
    ] {
        let error = format!("program 3\na = chunk 0\n{text}").parse::<Case>().unwrap_err();
        assert!(error.line == 3 && error.cause.contains(cause), "{text}: {error}");
    }
    let folder = Folder::new();
    folder.write("a.heap", "program 3\na = chunk 0\nhide a top");
    folder.run("check a.heap --collector tricolor").exits(2).notes("a.heap:3: tricolor has no");
    folder.run("check a.heap --collector conservative").exits(0);
}

#[test]
#[ignore = "takes long"]
fn a_sound_scan_raises_no_alarm_and_none_at_all_does() {
    let search = "fuzz --seed 1 --time 1h --cases 600 --max-objects 100";
    for sort in ["--without threads", "--only threads"] {
        Folder::new().run(&format!("{search} {sort} --collector conservative")).exits(0);
    }
    let blind =
        Library::of_fixture("blind", "conservative", &[(") scan_stack(mutator);", ") {}")], "");
    for (fault, sort) in [("alone", "--without threads"), ("with_threads", "--only threads")] {
        let finding = blind.hunt(fault, sort);
        assert!(finding["group"].as_str().unwrap().contains("a word on the stack"), "{finding}");
    }
    blind.run_with("", &format!("{search} --without stack")).exits(0);
}

#[test]
#[ignore = "takes long"]
fn a_search_reaches_each_situation_of_the_stack_and_of_threads() {
    for (prefix, sort, situations) in
        [("stack/", "--cases 1500 --without", 6), ("threads/", "--cases 500 --only", 16)]
    {
        let folder = Folder::new();
        let search = "fuzz --seed 1 --time 1h --max-objects 5000 --collector conservative";
        folder.run(&format!("{search} {sort} threads --out out")).exits(0);
        let reach = &folder.json("out/report.json")["reach"];
        let counts = reach.as_object().unwrap().iter();
        let common =
            counts.filter(|(name, count)| name.starts_with(prefix) && count.as_u64() >= Some(5));
        assert_eq!(common.count(), situations, "{reach}");
    }
}

#[test]
#[ignore = "takes long"]
fn each_fault_of_the_scan_is_a_few_statements_that_always_fail() {
    let faults = Folder::new().run("faults --list --json").json();
    let faults = faults["faults"].as_array().unwrap().iter();
    let faults: Vec<_> = faults.filter(|fault| fault["collector"] == "conservative").collect();
    assert!(faults.len() >= 8);
    for (fault, seed) in
        faults.iter().flat_map(|fault| sample(5, 1..=5).map(move |seed| (fault, seed)))
    {
        let folder = Folder::new();
        let name = fault["name"].as_str().unwrap();
        let sort = if fault["phase"] == "threads" { "--only" } else { "--without" };
        let search = "fuzz -j1 --time 1h --cases 20000 --stop-at-first --shrink-time 2m --out out";
        folder
            .run(&format!("{search} --seed {seed} {sort} threads --collector faulty:{name}"))
            .exits(1);
        let finding = &folder.findings("out")[0];
        assert!(finding["statements"].as_u64().is_some_and(|count| count <= 12), "{finding}");
        let replay = format!("{} --schedules 0", finding["replay"].as_str().unwrap());
        (0..20).for_each(|_| _ = Ran::of(&mut folder.shell(&replay)).exits(1));
        let ran = moved_reproducer(&folder, "out", finding)("");
        assert!(ran.status != 0 && !ran.stderr.contains("error:"), "{name}: {ran:?}");
    }
}

#[test]
fn no_stale_word_changes_a_schedule_in_another_process() {
    let cases = if is_night() { 1000 } else { 100 };
    let folder = Folder::new();
    let names: Vec<String> = (0..cases).map(|seed| format!("{seed}.heap")).collect();
    for (seed, name) in names.iter().enumerate() {
        let thread = |number| {
            let spot = ["stack", "top", "deep", "register-1", "register-5"][(seed + number) % 5];
            let last = ["collect", "block", "leave\nchurn 3 2", "check"][(seed / 3 + number) % 4];
            let len = seed % 7;
            format!(
                "thread {number}\na = take 0\nb = chunk a 0*{}\nshare 0 b\nhide b {spot} {len}\na = chunk 1\nstale a 8\ndrop a\ncollect\n{last}\n",
                len + 1
            )
        };
        let others: String = (1..=1 + seed % 3).map(thread).collect();
        let first = "repeat 3\na = chunk a a\nshare 0 a\ncollect\nend";
        folder.write(name, format!("program 3\nschedule {seed}\n{first}\n{others}"));
    }
    let record = |paths: &str, into: &str, padding: usize| {
        let check = format!("check --collector conservative --schedules 0 --record {into} {paths}");
        Ran::of(folder.command(&check).env("PADDING", "x".repeat(padding))).exits(0);
        names.iter().map(|name| folder.read(&format!("{into}/{name}"))).collect::<Vec<_>>()
    };
    let first = record(&names.join(" "), "first", 0);
    let backwards: Vec<&str> = names.iter().rev().map(String::as_str).collect();
    assert!(first == record(&backwards.join(" "), "second", 5000), "another process differs");
    assert!(first == record("first", "third", 0), "the recorded switches differ");
}

/// An index, or else an atom.
type Value = Result<usize, i64>;

/// Mark and sweep over a vector, which gives out addresses that lead to no memory.
struct Toy<const SCANS: bool> {
    roots: Vec<Value>,
    objects: Vec<(Vec<Value>, Option<Token>)>,
}

const FIRST_ADDRESS: usize = 0x0123_0000_0000_0000;
const OBJECT_BYTES: usize = 1024;

impl<const SCANS: bool> Toy<SCANS> {
    fn slot(&mut self, slot: Slot) -> &mut Value {
        match slot {
            Slot::Root(root) => &mut self.roots[root.0],
            Slot::Field(root, field) => &mut self.objects[self.roots[root.0].unwrap()].0[field],
        }
    }

    #[inline(never)]
    #[allow(unsafe_code)]
    fn objects_on_stack(&self) -> Vec<usize> {
        let mut registers = std::mem::MaybeUninit::<libc::ucontext_t>::zeroed();
        // SAFETY: it may write the whole context.
        unsafe { libc::getcontext(registers.as_mut_ptr()) };
        let mut found = Vec::new();
        for address in (registers.as_ptr().addr()..gcdiff::host::stack_base().addr()).step_by(8) {
            let word: usize;
            // SAFETY: the stack is mapped that far. Rust itself may not read its uninitialised words.
            unsafe { std::arch::asm!("mov {}, [{}]", out(reg) word, in(reg) address) };
            let index = word.wrapping_sub(FIRST_ADDRESS) / OBJECT_BYTES;
            found
                .extend(self.objects.get(index).filter(|object| object.1.is_some()).map(|_| index));
        }
        found
    }
}

impl<const SCANS: bool> Collector for Toy<SCANS> {
    fn abilities() -> Abilities {
        Abilities::new("toy").max_len(100).grows().drops().scans_stack().nearly_precise()
    }

    fn new(_: usize, roots: usize) -> Self {
        Self { roots: vec![Err(0); roots], objects: Vec::new() }
    }

    fn allocate(&mut self, into: Root, _: Kind, len: usize, token: Token) -> Result<(), Full> {
        self.roots[into.0] = Ok(self.objects.len());
        self.objects.push((vec![Err(0); len], Some(token)));
        Ok(())
    }

    fn load(&mut self, from: Slot, into: Root) -> Loaded {
        self.slot(from).map_or_else(Loaded::Atom, |index| {
            self.roots[into.0] = Ok(index);
            let identity = (FIRST_ADDRESS + index * OBJECT_BYTES) as u64;
            Loaded::Object { identity, kind: Kind::Chunk, len: self.objects[index].0.len() }
        })
    }

    fn store(&mut self, to: Slot, value: Stored) {
        *self.slot(to) = match value {
            Stored::Atom(atom) => Err(atom),
            Stored::Object(root) => self.roots[root.0],
        };
    }

    fn collect(&mut self) {
        let mut grey = if SCANS { self.objects_on_stack() } else { Vec::new() };
        grey.extend(self.roots.iter().flatten());
        let mut is_live = vec![false; self.objects.len()];
        while let Some(index) = grey.pop() {
            if !std::mem::replace(&mut is_live[index], true) {
                grey.extend(self.objects[index].0.iter().flatten());
            }
        }
        for (object, _) in self.objects.iter_mut().zip(is_live).filter(|(_, is_live)| !is_live) {
            object.1 = None;
        }
    }

    fn address(&mut self, object: Root, field: Option<usize>) -> Option<usize> {
        let offset = field.map_or(0, |field| 8 + 8 * field);
        Some(FIRST_ADDRESS + self.roots[object.0].unwrap() * OBJECT_BYTES + offset)
    }

    fn adopt(&mut self, into: Root, word: usize, _: Option<usize>) {
        self.roots[into.0] = Ok((word - FIRST_ADDRESS) / OBJECT_BYTES);
    }
}

#[test]
fn a_collector_in_rust_must_find_each_word() {
    Subject::of::<Toy<true>>().assert_sound(300);
    for spot in ["stack", "top", "deep 0", "register-1", "register-2 0", "register-6"] {
        let case: Case = format!("program 3\na = chunk 1\nhide a {spot}\ncollect").parse().unwrap();
        Subject::of::<Toy<true>>().check(&case).unwrap();
        let failure = Subject::of::<Toy<false>>().check(&case).unwrap_err().to_string();
        assert!(failure.contains("freed-live"), "{spot}: {failure}");
    }
}
