//! The trial of a language file tells what a runtime does not know from what it gets wrong.

use crate::common::sample;
use crate::common::{Folder, Ran};
use crate::scripts::{SHELL, STORE, await_end_of_child, with_shell, wrapper};

const SEARCH: &str =
    "fuzz -j1 --cases 2 --max-objects 4 --time 1h --seed 1 --shrink-time 0.1 --out out";

fn search_with(language: &str, options: &str) -> (Ran, Folder) {
    let folder = wrapper("true");
    folder.write("shell.toml", language);
    let search = format!("{SEARCH} {options} --language shell.toml -- sh");
    (with_shell(&folder, "", &search), folder)
}

fn search(language: &str) -> Ran {
    search_with(language, "").0
}

fn with_pause(key: &str, code: &str) -> String {
    SHELL.replace("[pauses]\n", &format!("[pauses]\n{key} = '{code}'\n"))
}

/// A second form, whose `set` starts with `guard`.
fn with_box(guard: &str, more: &str) -> String {
    let row = &SHELL[SHELL.find("[[forms]]").unwrap()..SHELL.find("[helpers]").unwrap()];
    let form = row.replace("row", "box").replace("set = \"", &format!("set = \"{guard} "));
    format!("{SHELL}\n{form}{more}")
}

#[test]
#[ignore = "it starts thousands of shells"]
fn a_crash_in_a_trial_is_a_finding_that_can_be_left_out() {
    let crashing = with_pause("minor", "kill -SEGV $$");
    let (ran, folder) = search_with(&crashing, "");
    ran.exits(1).says("SIGSEGV");
    assert!(
        folder
            .read(&format!("out/{}", folder.findings("out")[0]["script"].as_str().unwrap()))
            .contains("kill")
    );
    search_with(&crashing, "--without minor").0.exits(0);
    // A shell that wraps a runtime ends so when that crashes.
    search(&with_pause("minor", "exit 139")).exits(1).says("SIGSEGV");
    search(&SHELL.replace("paused=1", "kill -ABRT $$")).exits(1).says("SIGABRT");
}

#[test]
#[ignore = "it starts thousands of shells"]
fn a_wrong_value_is_a_finding_only_if_a_pause_brings_it() {
    let (ran, _) = search_with(&with_box("[ \\\"$paused\\\" ] ||", ""), "");
    ran.exits(1).says("shell/script/contents");
    search(&with_box("false &&", ""))
        .exits(0)
        .says("`box`, which failed when it was tried alone, with no pause: a wrong value");
}

#[test]
#[ignore = "it starts thousands of shells"]
fn each_key_is_tried_before_it_can_accuse_a_runtime() {
    for key in sample(2, ["reset", "before", "minor", "step"]) {
        search(&with_pause(key, "echo unknown command; exit 3"))
            .exits(0)
            .says(&format!("`pauses.{key}`, which failed when it was tried alone: it ended with status 3, after it said: unknown command"));
    }
    // Only a loop makes a slot's number an expression.
    search(&with_box("case '{{i}}' in *turn*) exit 3;; esac;", "")).exits(0).says("the form `box`");
}

#[test]
fn a_form_that_fails_when_it_is_long_is_kept_short() {
    search(&with_box("[ {{len}} -le 8 ] || exit 3;", ""))
        .exits(0)
        .says("the form `box` with more than 7 fields");
}

#[test]
#[ignore = "it starts thousands of shells"]
fn an_action_that_fails_on_one_form_is_kept_on_the_others() {
    let language = with_box("", "actions.poke = 'echo no poke; exit 3'").replacen(
        "name = \"row\"",
        "name = \"row\"\nactions.poke = '[ ! -e armed ] || kill -SEGV $$'",
        1,
    );
    let (ran, folder) = search_with(&language, "");
    ran.exits(0).says("the action `poke` of the form `box`, which failed");
    folder.write("a.heap", "program 2\na = chunk:row 1\nact poke a").write("armed", "");
    with_shell(&folder, "", "check a.heap --language shell.toml -- sh")
        .exits(1)
        .notes("got 1 trial");
}

#[test]
#[ignore = "it starts thousands of shells"]
fn a_part_that_does_nothing_is_not_tested() {
    search(&SHELL.replace("\"paused=1\"", "\"\"")).exits(0).says("`pauses.collect` is empty");
    let idle = SHELL.replace(
        "[pauses]",
        "unless_zero = '[ {{value}} = 0 ] || {{body}}'\nkeep = ': {{value}}'\n[pauses]",
    ) + "[finalizers]\nfinalize = ': {{object}} $(({{serial}}))'\nhas_run = '$((0 * ({{serial}})))'\n";
    search(&idle).exits(0).says("as none ran when its object died: `row`");

    let folder = wrapper("true");
    folder.write(
        "shell.toml",
        format!("{SHELL}[settings.eager]\nleast = 1\nmost = 1\nflag = '--eager'"),
    );
    folder.write("runtime", "for last; do :; done; exec sh \"$last\"");
    with_shell(&folder, "", &format!("{SEARCH} --language shell.toml -- sh runtime {{}}"))
        .exits(0)
        .says("takes flags that it does not know: `eager`");
}

#[test]
fn a_failure_that_needs_no_pause_is_labelled() {
    let folder = wrapper("echo method too long; exit 1");
    let triage = "triage a.heap --shrink-time 0.1 --language shell.toml -- sh runtime";
    with_shell(&folder, "", triage)
        .exits(1)
        .says("with its pauses taken out too")
        .says("a script fails with no pause");
}

#[test]
fn a_limit_on_length_is_labelled_though_the_script_is_shorter_without_pauses() {
    let folder = wrapper("! grep -q paused= \"$1\" || { echo too long; exit 1; }");
    folder.write("a.heap", "program 1\na = chunk 77\ncollect");
    let triage = "triage a.heap --shrink-time 0.1 --language shell.toml -- sh runtime";
    with_shell(&folder, "", triage).exits(1).says("a script fails with no pause");
}

#[test]
fn colours_and_a_prefix_in_the_output_change_no_verdict() {
    let folder = wrapper("true");
    folder.write("runtime", "sh \"$1\" | sed 's/^/\x1b[32mlog: /; s/$/\x1b[0m/'");
    folder.write("a.heap", STORE);
    let check = "check a.heap --language shell.toml -- sh runtime";
    with_shell(&folder, "", check).exits(0);
    with_shell(&folder, "lost", check).exits(1).says("shell/script/contents");
}

#[test]
fn an_error_before_a_batch_begins_is_put_on_the_program_that_has_it() {
    let folder = wrapper("true");
    // Only a search has that variable, and only a batch has a second program.
    folder.write(
        "runtime",
        "if [ \"$GLIBC_TUNABLES\" ] && grep -q program1 \"$1\"; then exit 1; fi\nexec sh \"$1\"",
    );
    with_shell(&folder, "", &format!("{SEARCH} --language shell.toml -- sh runtime"))
        .exits(0)
        .says("2 passed");
}

#[test]
fn a_first_script_that_fails_is_kept() {
    let folder = wrapper("true");
    let check = |language: &str| {
        folder.write("shell.toml", language);
        let mut check = folder.command("check a.heap --timeout 0.1 --language shell.toml -- sh");
        Ran::of(check.env("HEAPS", folder.path("")).env("TMPDIR", folder.path(""))).exits(2)
    };
    let ran = check(&SHELL.replace("paused=1", "exit 3")).notes("`pauses.collect`");
    let (_, path) = ran.stderr.trim().rsplit_once("The script is ").unwrap();
    assert!(std::fs::read_to_string(path).unwrap().contains("exit 3"));
}

#[test]
fn a_long_chain_of_helpers_is_written_in_order() {
    let folder = wrapper("true");
    let chain: String = (0..40_000).map(|link| format!("h{link}='#h{}'\n", link + 1)).collect();
    folder.write("shell.toml", SHELL.replace("paused=1", ": h0") + &chain);
    with_shell(&folder, "", "check a.heap --language shell.toml -- sh").exits(0);
}

#[test]
fn a_script_s_head_has_the_runtime_s_version_and_no_variable() {
    let folder = wrapper("kill -SEGV $$");
    folder.write("shell.toml", SHELL.replace("batch = 8", "version = ['-v']"));
    folder.write(
        "runtime",
        format!("[ \"$1\" != -v ] || exec echo Tiny 1.0\n{}", folder.read("runtime")),
    );
    let triage =
        "triage a.heap --shrink-time 0.1 --out out --language shell.toml -- env X=1 sh runtime";
    with_shell(&folder, "", triage).exits(1);
    let script =
        folder.read(&format!("out/{}", folder.findings("out")[0]["script"].as_str().unwrap()));
    assert!(script.starts_with("# It fails in Tiny 1.0\n"), "{script}");
}

/// Users keep files like this. If this test fails, the format needs a new version.
#[test]
fn format_2_gives_a_runtime_its_variables() {
    let folder = wrapper("[ \"$SEED $ONE $OTHER\" = '7 3 3' ] || exit 9");
    let newer = SHELL
        .replace("batch = 8", "environment.SEED = '7'")
        .replace("[pauses]", "[pauses]\noff = ':'")
        + "[settings.both]\nleast = 3\nmost = 3\nvariables = ['ONE', 'OTHER']";
    let check = "check a.heap --language shell.toml -- sh runtime";
    folder.write("a.heap", "program 2\nwith both 3\na = chunk 77").write("shell.toml", &newer);
    with_shell(&folder, "", check).exits(2).notes("needs `format = 2`");
    folder.write("shell.toml", newer.replace("format = 1", "format = 2"));
    with_shell(&folder, "", check).exits(0);
}

#[test]
#[ignore = "takes long"]
fn a_deadlock_that_does_not_come_back_leaves_a_finding() {
    let folder = wrapper("true");
    folder.write(
        "runtime",
        "if [ -e out/campaign.json ] && mkdir slept; then sleep 600; fi\nexec sh \"$1\"",
    );
    let search = format!("{SEARCH} --timeout 0.1 --language shell.toml -- sh runtime");
    with_shell(&folder, "", &search).exits(1).says("shell/script/unreproduced@hang").says("asleep");
}

#[test]
fn after_sigkill_nothing_of_a_wrapped_runtime_is_left() {
    let folder =
        wrapper("sleep 600 & echo $! > child; echo \"$1\" > script; kill -KILL $PPID; wait");
    with_shell(&folder, "", "check a.heap --language shell.toml -- sh runtime").exits(137);
    await_end_of_child(&folder);
    let script = std::path::PathBuf::from(folder.read("script").trim());
    crate::common::wait_until(|| !script.ancestors().nth(2).unwrap().exists());
}
