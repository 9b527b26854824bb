//! Finding out how cargo built the running program, so that its guided copy has the same collector.
//!
//! Cargo does not say. But `cargo build` can be asked for one choice of features after another, with a
//! compiler that refuses to compile. The choice that is up to date and gives this program is the one.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::{env, fs};

use anyhow::{Context, Result, bail};
use serde_json::Value;

use super::guided::{Followed, Recipe, cargo, host};

/// This variable is set when cargo starts this program as the compiler that refuses to compile.
const COMPILER_VARIABLE: &str = "GCDIFF_REFUSES_TO_COMPILE";
/// Each takes about a tenth of a second.
const MOST_CHOICES: usize = 100;

/// Whether this is `cargo run`, and not a test that starts the program.
pub(crate) fn is_run_by_cargo() -> bool {
    let is_for_tests =
        |name: std::ffi::OsString| name.as_encoded_bytes().starts_with(b"CARGO_BIN_EXE_");
    // Cargo sets that variable at run time only from 1.94. It keeps the programs of tests in deps/.
    let parent = fs::read_link(format!("/proc/{}/exe", std::os::unix::process::parent_id()));
    let is_child_of_test =
        parent.is_ok_and(|program| program.parent().is_some_and(|folder| folder.ends_with("deps")));
    env::var_os("CARGO_MANIFEST_DIR").is_some()
        && !env::vars_os().any(|(name, _)| is_for_tests(name))
        && !is_child_of_test
}

/// If this process is that compiler, it answers cargo's questions and ends.
pub(crate) fn serve_as_compiler() {
    if env::var_os(COMPILER_VARIABLE).is_none() {
        return;
    }
    let arguments: Vec<OsString> = env::args_os().skip(1).collect();
    if arguments
        .iter()
        .any(|argument| argument == "-vV" || argument.as_encoded_bytes().starts_with(b"--print"))
    {
        _ = Command::new(&arguments[0]).args(&arguments[1..]).exec();
    }
    process::exit(1)
}

/// `flags` are the user's own word on how it was built, if they gave any.
pub(crate) fn own_recipe(flags: Option<&str>) -> Result<Recipe> {
    let own = env::current_exe().context("this program cannot find itself")?;
    let (mut recipe, target, package) = locate(&own)
        .context("this program is not where cargo built it; start it with `cargo run`")?;
    let manifest =
        format!("--manifest-path={}", package["manifest_path"].as_str().unwrap_or_default());
    if let Some(flags) = flags {
        let given = flags.split_whitespace().filter(|flag| !["--release", "-r"].contains(flag));
        recipe.flags = [manifest.as_str()].into_iter().chain(given).map(OsString::from).collect();
        return Ok(recipe);
    }
    let program = fs::read("/proc/self/exe").context("this program cannot read itself")?;
    let mut gives_this_program = |flags: Vec<String>| {
        recipe.flags = flags.into_iter().map(OsString::from).collect();
        let mut build = recipe.cargo("build");
        build
            .args(["--offline", "--profile", &recipe.profile])
            .args(recipe.target_flags())
            .arg("--target-dir")
            .arg(&recipe.target_folder);
        build.args(target.iter().flat_map(|target| ["--target", target]));
        build
            .env("RUSTC_WRAPPER", format!("/proc/{}/exe", process::id()))
            .env(COMPILER_VARIABLE, "1");
        build.output().is_ok_and(|output| output.status.success())
            && fs::read(&own).is_ok_and(|built| built == program)
    };
    // Without the manifest, the members of a workspace pool the features of their dependencies.
    let is_known = gives_this_program(vec![manifest.clone()])
        || gives_this_program(Vec::new())
        || feature_choices(&package)
            .into_iter()
            .any(|choice| gives_this_program([vec![manifest.clone()], choice].concat()));
    if is_known {
        return Ok(recipe);
    }
    restore(&own, &program).context("cannot put this program back after asking cargo about it")?;
    bail!(
        "cargo does not tell how it built this program; repeat its features and --config, as in --cargo-flags='--features a,b', or give --cargo-flags='' if there were none"
    )
}

/// Cargo puts any build that is up to date in the program's place.
fn restore(own: &Path, program: &[u8]) -> std::io::Result<()> {
    if fs::read(own).is_ok_and(|built| built == program) {
        return Ok(());
    }
    _ = fs::remove_file(own);
    fs::copy("/proc/self/exe", own).map(drop)
}

/// What the program's path tells: a recipe without flags, the `--target`, and the package.
fn locate(own: &Path) -> Option<(Recipe, Option<String>, Value)> {
    let name = own.file_name()?.to_str()?;
    let is_example = own.parent()?.ends_with("examples");
    let profile = own.ancestors().nth(1 + usize::from(is_example))?;
    let target =
        host().ok().filter(|host| profile.parent().is_some_and(|folder| folder.ends_with(host)));
    let builds_it = |package: &&Value| {
        let kind = if is_example { "example" } else { "bin" };
        list(&package["targets"])
            .iter()
            .any(|target| target["name"] == name && target["kind"][0] == kind)
    };
    let here = env::current_dir().ok();
    let starts =
        [here.clone(), env::var_os("CARGO_MANIFEST_DIR").map(PathBuf::from), Some(profile.into())];
    let (folder, package) = starts.into_iter().flatten().find_map(|folder| {
        let package =
            list(&metadata(&folder, "--no-deps")?["packages"]).iter().find(builds_it)?.clone();
        Some((folder, package))
    })?;
    let recipe = Recipe {
        folder: here.filter(|_| is_run_by_cargo()).unwrap_or(folder),
        flags: Vec::new(),
        name: name.into(),
        is_example,
        profile: match profile.file_name()?.to_str()? {
            "debug" => "dev",
            other => other,
        }
        .into(),
        target_folder: profile.ancestors().nth(1 + usize::from(target.is_some()))?.into(),
        followed: Followed::User,
    };
    Some((recipe, target, package))
}

fn metadata(folder: &Path, flag: &str) -> Option<Value> {
    serde_json::from_slice(
        &cargo("metadata", folder).args(["--format-version=1", flag]).output().ok()?.stdout,
    )
    .ok()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The flags that a user may have given for features, the fewest first.
fn feature_choices(package: &Value) -> Vec<Vec<String>> {
    let features_of = |package: &Value| -> Vec<String> {
        package["features"]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(name, _)| name.clone())
            .filter(|name| name != "default")
            .collect()
    };
    let mut features = features_of(package);
    let folder =
        Path::new(package["manifest_path"].as_str().unwrap_or_default()).with_file_name("");
    let graph = host()
        .ok()
        .and_then(|host| metadata(&folder, &format!("--filter-platform={host}")))
        .unwrap_or_default();
    for dependency in
        list(&package["dependencies"]).iter().filter(|dependency| dependency["name"] != "gcdiff")
    {
        let name =
            dependency["rename"].as_str().or(dependency["name"].as_str()).unwrap_or_default();
        let found =
            list(&graph["packages"]).iter().find(|other| other["name"] == dependency["name"]);
        features.extend(
            found.into_iter().flat_map(features_of).map(|feature| format!("{name}/{feature}")),
        );
    }
    let mut sets = vec![Vec::<usize>::new()];
    for at in 0..MOST_CHOICES {
        let Some(set) = sets.get(at).cloned() else { break };
        sets.extend(
            (set.last().map_or(0, |last| last + 1)..features.len())
                .map(|next| [&set[..], &[next]].concat()),
        );
    }
    let has_default = package["features"].get("default").is_some();
    let choices = sets.into_iter().flat_map(|set| {
        let named = format!(
            "--features={}",
            set.iter().map(|&at| &*features[at]).collect::<Vec<_>>().join(",")
        );
        [
            (!set.is_empty()).then(|| vec![named.clone()]),
            has_default.then(|| vec![named, "--no-default-features".into()]),
        ]
    });
    [vec!["--all-features".into()]]
        .into_iter()
        .chain(choices.flatten())
        .take(MOST_CHOICES)
        .collect()
}
