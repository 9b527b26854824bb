//! Where a crate that `init` writes can get this program's source, on another machine too if possible.

use std::path::Path;
use std::process::Command;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum OwnSource {
    Git { url: String, commit: String },
    Folder(&'static str),
    Registry,
}

impl OwnSource {
    pub(super) fn find() -> Self {
        let folder = env!("CARGO_MANIFEST_DIR");
        let path = Path::new(folder);
        // Cargo deletes its own copies after a while.
        let is_cargo_s_copy = path.ancestors().any(|folder| folder.join(".cargo-ok").exists());
        let is_checkout = path.join("Cargo.toml").exists() && !is_cargo_s_copy;
        let published = installed_from().and_then(|source| match source.rsplit_once('#') {
            Some((url, commit)) if url.contains("://") => {
                Some(Self::Git { url: url.split('?').next()?.into(), commit: commit.into() })
            }
            _ => Self::origin_of(path).filter(|_| is_checkout),
        });
        published.unwrap_or(if is_checkout { Self::Folder(folder) } else { Self::Registry })
    }

    /// The keys of a dependency on it, in a manifest.
    pub(super) fn dependency(&self) -> String {
        match self {
            Self::Git { url, commit } => format!("git = {}, rev = {}", quoted(url), quoted(commit)),
            Self::Folder(folder) => format!("path = {}", quoted(folder)),
            Self::Registry => format!("version = {}", quoted(env!("CARGO_PKG_VERSION"))),
        }
    }

    /// The URL and the commit, if a workflow can hold them as plain text.
    pub(super) fn for_workflow(&self) -> Option<(String, &str)> {
        let Self::Git { url, commit } = self else { return None };
        let is_plain = !url.contains("${{") && commit.chars().all(|c| c.is_ascii_hexdigit());
        is_plain.then(|| (quoted(url), commit.as_str()))
    }

    /// The repository that a checkout was cloned from, if that has just what the checkout has.
    fn origin_of(checkout: &Path) -> Option<Self> {
        let git = |arguments: &[&str]| {
            output_of(Command::new("git").arg("-C").arg(checkout).args(arguments))
        };
        git(&["ls-files", "--error-unmatch", "Cargo.toml"])?;
        let is_unchanged = git(&["status", "--porcelain", "--untracked-files=no"])?.is_empty();
        let is_pushed =
            !git(&["branch", "--remotes", "--contains", "HEAD", "origin/*"])?.is_empty();
        let url = url_for_cargo(&git(&["remote", "get-url", "origin"])?)?;
        let commit = git(&["rev-parse", "HEAD"])?;
        (is_unchanged && is_pushed).then_some(Self::Git { url, commit })
    }
}

/// TOML and YAML both read a string as JSON writes it.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// What `cargo install` was given, from a line such as `gcdiff v0.1.0 (URL?branch=main#COMMIT):`.
fn installed_from() -> Option<String> {
    let program = std::env::current_exe().ok()?;
    let root = program.parent().filter(|folder| folder.ends_with("bin"))?.parent()?;
    let list = output_of(Command::new("cargo").args(["install", "--list", "--root"]).arg(root))?;
    list.lines()
        .find_map(|line| line.strip_prefix("gcdiff v")?.split_once(" (")?.1.strip_suffix("):"))
        .map(Into::into)
}

/// Cargo takes only URLs, and a token must not end up in a manifest. `None` for a path.
fn url_for_cargo(remote: &str) -> Option<String> {
    match remote.split_once("://") {
        Some((scheme @ ("http" | "https"), rest)) => {
            let (authority, path) = rest.split_once('/')?;
            Some(format!("{scheme}://{}/{path}", authority.rsplit('@').next()?))
        }
        Some(_) => Some(remote.into()),
        None => {
            let (host, path) = remote.split_once(':').filter(|(host, _)| !host.contains('/'))?;
            Some(format!("ssh://{host}/{}", path.trim_start_matches('/')))
        }
    }
}

fn output_of(command: &mut Command) -> Option<String> {
    let output = command.output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_remote_becomes_a_url_with_no_token() {
        for (remote, url) in [
            ("https://me:token@example.org/a/b@c.git", Some("https://example.org/a/b@c.git")),
            ("git@example.org:a/b.git", Some("ssh://git@example.org/a/b.git")),
            ("ssh://git@example.org/b", Some("ssh://git@example.org/b")),
            ("../b", None),
            ("/a/b:c", None),
        ] {
            assert_eq!(url_for_cargo(remote).as_deref(), url);
        }
    }

    #[test]
    fn a_checkout_stands_for_its_origin_only_while_they_are_alike() {
        let folder = tempfile::tempdir().unwrap();
        let shell = |script: &str| {
            let commit = "commit() { git -c user.name=t -c user.email=t@example.invalid -c commit.gpgsign=false commit -qam m; }";
            let script = format!("{commit}; {script}");
            output_of(Command::new("sh").args(["-ec", &script]).current_dir(&folder)).unwrap()
        };
        let commit = shell(
            "git init -q first; cd first; touch Cargo.toml; git add .; commit; git rev-parse HEAD
             git clone -q . ../clone; git -C ../clone remote set-url origin https://example.org/gc",
        );
        let origin = || OwnSource::origin_of(&folder.path().join("clone"));
        assert_eq!(origin(), Some(OwnSource::Git { url: "https://example.org/gc".into(), commit }));
        shell("echo >> clone/Cargo.toml");
        assert_eq!(origin(), None);
        shell("cd clone; commit");
        assert_eq!(origin(), None);
    }
}
