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
        let file = format!("found/{fault}/{}", finding["reproducer"].as_str().unwrap());
        Ran::of(&mut self.shell(&format!("cc -I. {file} ./subject.so -o reproducer"))).exits(0);
        let run = |fault| Ran::of(self.shell("./reproducer").env("FAULT", fault));
        assert_ne!(run(fault).status, 0, "{fault} passes its reproducer: {finding:#}");
        run("").exits(0).says("passed");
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
