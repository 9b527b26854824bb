//! A finding on a user's Rust collector as a test.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::campaign::triage::Finding;
use crate::campaign::{Aid, file_stem};
use crate::case::Case;
use crate::subject::RustType;

/// A longer case stays in its file.
const LONGEST_LITERAL: usize = 96;
const MOST_CASES: usize = 24;
const POISON_CHECK: &str = r#"assert!(gcdiff::Poison::is_installed(), "add to this crate: #[global_allocator] static POISON: gcdiff::Poison = gcdiff::Poison;");"#;

impl Finding {
    /// It can be pasted in the file that makes the subject.
    pub(super) fn test(&self) -> Option<String> {
        let rust_type = self.subject.profile.rust_type()?;
        let name = file_stem(&self.divergence.signature()).to_ascii_lowercase();
        let words: Vec<&str> = name.split(['-', '_']).filter(|word| !word.is_empty()).collect();
        let literal = |case: &Case| {
            let text = case.to_string();
            if text.lines().count() > LONGEST_LITERAL && *case == self.case {
                return format!(
                    "include_str!({:?})",
                    self.path("heap").trim_start_matches("findings/")
                );
            }
            format!(
                "\"\n{}    \"",
                text.lines().map(|line| format!("        {line}\n")).collect::<String>()
            )
        };
        let check = format!(
            "gcdiff::Subject::of::<{}>().check(&case.parse().unwrap()).unwrap();",
            path_of(rust_type)
        );
        let (cases, run) = match (&self.history.before[..], self.history.rounds) {
            ([], 1) => (format!("let case = {};", literal(&self.case)), check),
            (before, _) if before.len() > MOST_CASES => return None,
            (before, rounds) => {
                let cases: Vec<String> = before.iter().chain([&self.case]).map(literal).collect();
                (
                    format!("let cases = [{}];", cases.join(", ")),
                    format!("for case in cases.repeat({rounds}) {{\n        {check}\n    }}"),
                )
            }
        };
        let needs = match self.aid {
            Aid::Sanitizer(_) => {
                Some("// It fails only under AddressSanitizer, as in the finding's `replay` line.")
            }
            _ => self.needs_poison.then_some(POISON_CHECK),
        };
        let body: Vec<&str> = [&*cases].into_iter().chain(needs).chain([&*run]).collect();
        Some(format!("#[test]\nfn no_{}() {{\n    {}\n}}\n", words.join("_"), body.join("\n    ")))
    }
}

/// Inside a program, its own types start with `crate`. A library beside it may have the same name, and
/// then the file that makes the subject says that name.
fn path_of(RustType { path, named_at }: RustType) -> String {
    let path = path.replace("gcdiff::subject::handles", "gcdiff::handles");
    let program = env::current_exe().unwrap_or_default();
    let program = program.file_name().unwrap_or_default().to_string_lossy().replace('-', "_");
    // Cargo ends the name of a test's program with a hash.
    let is_hash = |end: &str| end.len() == 16 && end.bytes().all(|byte| byte.is_ascii_hexdigit());
    let own = format!(
        "{}::",
        program
            .rsplit_once('_')
            .filter(|(_, end)| is_hash(end))
            .map_or(&*program, |(name, _)| name)
    );
    let starts = [
        env::var_os("CARGO_MANIFEST_DIR").map(PathBuf::from),
        env::current_exe().ok(),
        env::current_dir().ok(),
    ];
    let source = starts
        .iter()
        .flatten()
        .flat_map(|start| start.ancestors())
        .find_map(|folder: &Path| fs::read_to_string(folder.join(named_at.file())).ok());
    let is_code = |line: &&str| !line.trim_start().starts_with("//");
    if source.is_some_and(|source| source.lines().filter(is_code).any(|line| line.contains(&own))) {
        return path;
    }
    let parts = path.split_inclusive(['<', ' ', '(', '&']);
    parts
        .map(|part| part.strip_prefix(&own).map_or(part.into(), |rest| format!("crate::{rest}")))
        .collect()
}
