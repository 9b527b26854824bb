//! The collectors in c/, built as libraries. Most take their fault from the environment.

use std::ops::Deref;
use std::process::Command;

use serde_json::Value;

use super::{Folder, Ran, beside_tests, skip};

/// ThreadSanitizer's hooks, with which gcc links no runtime.
pub const HOOKS: &str = "-fsanitize=thread -nodefaultlibs -lc";

/// A folder with gcdiff.h and subject.so.
pub struct Library(Folder);

impl Deref for Library {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.0
    }
}

impl Library {
    pub fn build(name: &str, flags: &str) -> Self {
        Self::build_with("cc", name, flags)
    }

    pub fn build_with(compiler: &str, name: &str, flags: &str) -> Self {
        let folder = Folder::new();
        folder.write("gcdiff.h", folder.run("header").exits(0).stdout);
        let mut build = folder
            .shell(&format!("{compiler} -g -O1 -shared -fPIC -I. \"$0\" {flags} -o subject.so"));
        let file = if name.contains('.') { name.into() } else { format!("{name}.c") };
        Ran::of(build.arg(beside_tests("c").join(file))).exits(0);
        Self(folder)
    }

    /// A fixture as the subject `name`, with each of these texts replaced. Its lines keep their numbers.
    pub fn of_fixture(name: &str, fixture: &str, edits: &[(&str, &str)], flags: &str) -> Self {
        let path = beside_tests(&format!("../fixtures/{fixture}/{fixture}.c"));
        let source = edits.iter().fold(std::fs::read_to_string(path).unwrap(), |text, edit| {
            assert!(text.contains(edit.0), "{fixture}.c has no `{}`", edit.0);
            text.replace(edit.0, edit.1)
        });
        let folder = Folder::new();
        folder.write("gcdiff.h", folder.run("header").exits(0).stdout).write("subject.c", source);
        let build = format!(
            "cc -g -O1 -fPIC -fsanitize=thread -DFAULT='\"{name}\"' {flags} -c subject.c \
             && cc -shared {flags} subject.o -o subject.so"
        );
        Ran::of(&mut folder.shell(&build)).exits(0);
        Self(folder)
    }

    pub fn run_with(&self, fault: &str, arguments: &str) -> Ran {
        Ran::of(self.command(arguments).args(["--lib", "subject.so"]).env("FAULT", fault))
    }

    /// The first finding of a seeded search, whose report is in a folder named after the fault.
    #[track_caller]
    pub fn hunt(&self, fault: &str, options: &str) -> Value {
        let search = "fuzz -j1 --seed 1 --cases 150000 --time 1h --stop-at-first";
        self.run_with(fault, &format!("{search} {options} --out found/{fault}")).exits(1);
        self.findings(&format!("found/{fault}"))
            .first()
            .unwrap_or_else(|| panic!("{fault} did not reproduce"))
            .clone()
    }

    /// Runs the finding's replay line.
    pub fn replay(&self, fault: &str, finding: &Value) -> Ran {
        Ran::of(self.shell(finding["replay"].as_str().unwrap()).env("FAULT", fault))
    }

    /// Builds the reproducer of a finding of [`Library::hunt`], and sees it fail with the fault alone.
    #[track_caller]
    pub fn assert_reproducer_tells(&self, fault: &str, finding: &Value) {
        let run = moved_reproducer(self, &format!("found/{fault}"), finding);
        assert_ne!(run(fault).status, 0, "{fault} passes its reproducer: {finding:#}");
        run("").exits(0).says("passed");
    }
}

/// Copies the findings of the report in `out` elsewhere. The result builds and runs the reproducer there, as its
/// first lines say, with a fault in the environment.
#[track_caller]
pub fn moved_reproducer(
    folder: &Folder,
    out: &str,
    finding: &Value,
) -> impl Fn(&str) -> Ran + use<> {
    let elsewhere = Folder::new();
    let mut copy = elsewhere.shell("cp -r \"$0\" .");
    Ran::of(copy.arg(folder.path(&format!("{out}/findings")))).exits(0);
    let mut file = elsewhere.path(finding["reproducer"].as_str().unwrap());
    file.extend(file.is_dir().then_some("reproducer.c"));
    let source = std::fs::read_to_string(&file).unwrap();
    let line = source.lines().take(3).find_map(|line| line.strip_prefix("// Build and run: "));
    let line = line.unwrap().to_owned();
    move |fault| {
        Ran::of(elsewhere.shell(&line).current_dir(file.parent().unwrap()).env("FAULT", fault))
    }
}

/// Whether clang and its runtimes are installed. If not, it says so.
pub fn has_clang() -> bool {
    let runtime =
        format!("-print-file-name=libclang_rt.fuzzer_no_main-{}.a", std::env::consts::ARCH);
    let is_there = |runtime: &str| {
        Command::new("clang")
            .arg(runtime)
            .output()
            .is_ok_and(|found| found.stdout.starts_with(b"/"))
    };
    let has_clang = is_there(&runtime) || is_there("-print-file-name=libclang_rt.fuzzer_no_main.a");
    if !has_clang {
        skip("a library from clang, as that or libclang-rt-dev is not installed");
    }
    has_clang
}
