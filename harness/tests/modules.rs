//! `--module`, on real runtimes. The native modules are in c/modules, and take their fault from the environment.

use std::net::TcpListener;

use serde_json::Value;

use crate::common::{Folder, Ran, beside_tests, sample};

/// `python3` may be a script that is slow to choose a version.
fn python() -> String {
    Ran::of(&mut Folder::new().shell("python3 -c 'import sys; print(sys.executable, end=\"\")'"))
        .stdout
}

struct Shelf {
    folder: Folder,
    language: &'static str,
    command: String,
}

impl Shelf {
    fn build(language: &'static str) -> Self {
        let (command, headers) = match language {
            "python" => (
                python(),
                r#"python3 -c 'import sysconfig; print("-I" + sysconfig.get_path("include"))'"#,
            ),
            _ => (
                "ruby".into(),
                r#"ruby -e '%w[rubyhdrdir rubyarchhdrdir].each { puts "-I" + RbConfig::CONFIG[_1] }'"#,
            ),
        };
        let folder = Folder::new();
        let mut build =
            folder.shell(&format!("cc -O1 -shared -fPIC $({headers}) \"$0\" -o shelf.so"));
        Ran::of(build.arg(beside_tests(&format!("c/modules/shelf_{language}.c")))).exits(0);
        Self { folder, language, command }
    }

    fn run(&self, fault: &str, arguments: &str) -> Ran {
        let Self { folder, language, command } = self;
        let line = format!("{arguments} --module shelf --language {language} -- {command}");
        Ran::of(folder.command(&line).env("FAULT", fault))
    }

    /// The search finds it, and the script is short, fails alone, and passes without the fault.
    fn finds(&self, fault: &str, group: &str) {
        let search = "fuzz -j1 --cases 30000 --time 1h --seed 1 --stop-at-first";
        self.run(fault, &format!("{search} --out {fault}")).exits(1).says(group);
        let path =
            format!("{fault}/{}", self.folder.findings(fault)[0]["script"].as_str().unwrap());
        let script = self.folder.read(&path);
        assert!(script.lines().count() <= 40, "{script}");
        let line = script.lines().find_map(|line| line.strip_prefix("# Run: ")).unwrap();
        let (command, _) = line.rsplit_once(' ').unwrap();
        let alone =
            |fault| Ran::of(self.folder.shell(&format!("{command} {path}")).env("FAULT", fault));
        assert_ne!(alone(fault).status, 0, "{script}");
        alone("").exits(0);
    }
}

#[test]
#[ignore = "needs the runtimes"]
fn each_fault_of_a_python_module_is_found() {
    let shelf = Shelf::build("python");
    let faults = [
        ("borrowed-default", "shelf.Shelf uses what has been freed"),
        ("borrowed-key", "given a callback"),
        ("stale-items", "given a callback that changes things"),
        ("callback-unvisited", "a cycle through shelf.Shelf never dies"),
        ("cursor-untracked", "never dies"),
        ("cleared-in-place", "given a finalizer"),
        ("freed-while-tracked", "given a finalizer"),
        ("old-value-kept", "shelf.Shelf leaks"),
        ("second-init", "shelf.Shelf leaks"),
        ("kept-on-error", "shelf.texts leaks"),
    ];
    sample(3, faults).for_each(|(fault, group)| shelf.finds(fault, group));
}

/// `stale-entries` is not here, as many searches miss it.
#[test]
#[ignore = "needs the runtimes"]
fn nine_faults_of_a_ruby_extension_are_found() {
    let shelf = Shelf::build("ruby");
    let faults = [
        ("copy-without-barrier", "a minor collection after Shelf#initialize_copy"),
        ("overwrite-without-barrier", "a minor collection after Shelf#put"),
        ("default-unmarked", "uses what has been freed"),
        ("owner-unmarked", "uses what has been freed"),
        ("keys-not-moved", "given compaction"),
        ("global-unregistered", "Shelf.label"),
        ("results-unseen", "Shelf.tabulate"),
        ("text-unguarded", "Shelf.label"),
        ("root-kept-on-error", "Shelf.hold leaks"),
    ];
    sample(4, faults).for_each(|(fault, group)| shelf.finds(fault, group));
}

#[test]
#[ignore = "needs the runtimes"]
fn a_cache_a_counter_and_an_address_are_no_findings() {
    for (language, cases) in [("python", 4000), ("ruby", 800)] {
        let search = format!("fuzz -j1 --cases {cases} --time 1h --seed 1");
        Shelf::build(language).run("", &search).exits(0).says("Builtins: ");
    }
}

const SEARCH: &str = "fuzz -j1 --cases 150 --time 1h --seed 1";

/// The module is mine.py.
fn on_mine(folder: &Folder, arguments: &str) -> Ran {
    folder.run(&format!("{arguments} --language python --module mine -- {}", python()))
}

#[test]
#[ignore = "needs the runtimes"]
fn a_finding_is_replayed_resumed_ignored_and_drawn_as_any_other() {
    let folder = Folder::new();
    let leaking = "import ctypes\ndef keep(one): ctypes.pythonapi.Py_IncRef(ctypes.py_object(one))\ndef same(one): return one";
    folder.write("mine.py", leaking);
    on_mine(&folder, &format!("{SEARCH} --out out")).exits(1).says("1 finding");
    let page = folder.read("out/report.html");
    assert!(page.contains("mine.keep leaks") && page.contains("2 called with success"));
    on_mine(&folder, &format!("{SEARCH} --out out"))
        .exits(1)
        .notes("Resuming")
        .says("mine.keep leaks");
    on_mine(&folder, "triage out/findings --out again").exits(1).says("mine.keep leaks");
    on_mine(&folder, &format!("{SEARCH} --ignore mine.keep")).exits(0).says("gnored");
    on_mine(&folder, &format!("{SEARCH} --without keep")).exits(0).says("1 found");
    on_mine(&folder, "fuzz --without kept").exits(2).notes("a builtin that --list prints");

    let finding: Value = folder.findings("out").remove(0);
    let replay = || Ran::of(&mut folder.shell(finding["replay"].as_str().unwrap()));
    replay().exits(1).says("leak@mine.keep");
    folder.write("mine.py", "def keep(one): pass");
    replay().exits(0);
}

#[test]
#[ignore = "needs the runtimes"]
fn a_module_that_will_not_load_is_an_error_with_its_own_words() {
    let folder = Folder::new();
    folder.write("mine.py", "raise ImportError('libmine is lacking')");
    on_mine(&folder, SEARCH).exits(2).notes("libmine is lacking");
    folder.write("mine.py", "import os; os.abort()");
    on_mine(&folder, SEARCH).exits(2).notes("cannot load mine").notes("SIGABRT");
    folder.write("mine.py", "answer = 42");
    on_mine(&folder, SEARCH).exits(2).notes("no function to call in mine");
    folder
        .run("fuzz --language python --module os;print(1) -- python3")
        .exits(2)
        .notes("no name of a module");
}

#[test]
#[ignore = "needs the runtimes"]
fn a_sample_reaches_a_type_that_no_guess_makes() {
    let folder = Folder::new();
    let module = "
import os
class Safe:
    def __init__(self, word): assert word == 'sesame'
    def open(self): os.abort()";
    folder.write("mine.py", module);
    on_mine(&folder, SEARCH).exits(0).says("Never: mine.Safe, ");
    on_mine(&folder, &format!("{SEARCH} --sample mine.Safe('sesame')"))
        .exits(1)
        .says("mine.Safe crashes with no collection");
    on_mine(&folder, &format!("{SEARCH} --sample mine.Safe('barley')"))
        .exits(2)
        .notes("AssertionError");
}

#[test]
#[ignore = "needs the runtimes"]
fn a_function_can_write_only_in_the_scratch_folder_and_has_no_socket() {
    let folder = Folder::new();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let (kept, new) = (folder.path("kept"), folder.path("new"));
    let port = listener.local_addr().unwrap().port();
    let module = format!(
        "import os, socket
def write_here(): open('here', 'w').close()
def write_new(): open({new:?}, 'w').close()
def write_over(): open({kept:?}, 'w').close()
def write_nothing(): os.truncate({kept:?}, 0)
def connect(): socket.create_connection(('127.0.0.1', {port}), 1).close()"
    );
    folder.write("mine.py", module).write("kept", "precious");
    let ran = on_mine(&folder, &format!("{SEARCH} --out out")).exits(0);
    let called = &folder.json("out/report.json")["builtins"];
    assert!(called["mine.write_here"] == true && !folder.path("here").exists(), "{ran:?}");

    // Each is stopped, or else the report says that it could not be.
    let has_written = new.exists() || folder.read("kept") != "precious";
    assert_eq!(
        has_written,
        ran.stdout.contains("writes outside the scratch folder cannot be stopped"),
        "{ran:?}"
    );
    assert_eq!(called["mine.write_new"], has_written);
    let has_connected = listener.accept().is_ok();
    assert_eq!(has_connected, ran.stdout.contains("sockets cannot be stopped"), "{ran:?}");
    assert_eq!(called["mine.connect"], has_connected);
}

#[test]
#[ignore = "needs the runtimes"]
fn a_module_is_found_in_each_other_language() {
    let folder = Folder::new();
    folder.write("mine.lua", "local all return { keep = function(one) all = {all, one} end, pass = function(one) return one end }");
    folder.write(
        "mine.js",
        "let all; module.exports = { keep(one) { all = [all, one]; }, pass: one => one };",
    );
    let search = "fuzz -j1 --cases 300 --time 1h --seed 1";
    for subject in
        ["lua --module mine -- lua5.4", "javascript --module ./mine.js -- node --expose-gc"]
    {
        folder
            .run(&format!("{search} --language {subject}"))
            .exits(1)
            .says("mine.keep leaks")
            .says("1 finding")
            .says("2 found");
    }
    folder
        .run(&format!("{search} --language php --module ctype -- php"))
        .exits(0)
        .says("11 found, 11 called");
}
