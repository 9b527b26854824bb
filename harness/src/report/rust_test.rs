//! A finding on a user's Rust collector as a test.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::campaign::Finding;
use crate::case::Case;
use crate::execute::Mode;
use crate::subject::RustType;

/// A longer case stays in its file.
const LONGEST_LITERAL: usize = 96;
const MOST_CASES: usize = 24;
const POISON_CHECK: &str = r#"assert!(gcdiff::Poison::is_installed(), "add to this crate: #[global_allocator] static POISON: gcdiff::Poison = gcdiff::Poison;");"#;

impl Finding {
    /// It can be pasted in the file that makes the subject, beside the tests of `all` the findings.
    pub(super) fn test(&self, all: &[Self]) -> Option<String> {
        let rust_type = self
            .target
            .profile
            .rust_type()
            .filter(|_| self.target.properties(&self.case).has_rust_test)?;
        let name = |finding: &Self| {
            let name =
                format!("{}_{}", finding.divergence.phase_name(), finding.divergence.kind.name());
            name.replace(|c: char| !c.is_ascii_alphanumeric(), "_").to_ascii_lowercase()
        };
        let earlier = all.iter().take_while(|&other| !std::ptr::eq(other, self));
        let name = match earlier.filter(|other| name(other) == name(self)).count() {
            0 => name(self),
            namesakes => format!("{}_{}", name(self), namesakes + 1),
        };
        let path = rust_type
            .path
            .replace("gcdiff::subject::handles", "gcdiff::handles")
            .replace("handles::sync", "handles");
        let alias = own_crate(rust_type).map(|name| format!("use crate as {name};"));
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
        let check =
            format!("gcdiff::Subject::of::<{path}>().check(&case.parse().unwrap()).unwrap();");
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
        let needs = match self.mode {
            Mode::Sanitizer(_) => {
                Some("// It fails only under AddressSanitizer, as in the finding's `replay` line.")
            }
            _ => self.needs_poison.then_some(POISON_CHECK),
        };
        let body: Vec<&str> =
            alias.as_deref().into_iter().chain([&*cases]).chain(needs).chain([&*run]).collect();
        Some(format!("#[test]\nfn no_{name}() {{\n    {}\n}}\n", body.join("\n    ")))
    }
}

/// The name of this program, if the type is its own, as a crate cannot name itself. A library beside it
/// may have the same name, and then the file that makes the subject says that name.
fn own_crate(RustType { path, named_at }: RustType) -> Option<String> {
    let program = env::current_exe().unwrap_or_default();
    let program = program.file_name().unwrap_or_default().to_string_lossy().replace('-', "_");
    // Cargo ends the name of a test's program with a hash.
    let is_hash = |end: &str| end.len() == 16 && end.bytes().all(|byte| byte.is_ascii_hexdigit());
    let name = program
        .rsplit_once('_')
        .filter(|(_, end)| is_hash(end))
        .map_or(&*program, |(name, _)| name);
    let own = format!("{name}::");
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
    let is_library =
        source.is_some_and(|source| source.lines().filter(is_code).any(|line| line.contains(&own)));
    let is_in_path = path.split(['<', ' ', '(', '&']).any(|part| part.starts_with(&own));
    (is_in_path && !is_library).then(|| name.into())
}
