//! What a language file of format 2 can spell, and the command that checks one.

use crate::common::Folder;
use crate::scripts::{SHELL, with_shell, wrapper};

pub const BUILT_IN: [&str; 8] =
    ["go", "java", "javascript", "lua", "php", "python", "ruby", "scheme"];

/// The shell's file in format 2, with more keys at its top.
fn shell_with(keys: &str) -> String {
    SHELL.replace("format = 1", &format!("format = 2\n{keys}"))
}

#[test]
fn a_file_is_checked_with_no_runtime_and_shows_a_sample() {
    let folder = wrapper("true");
    let ran = folder
        .run("language shell.toml")
        .exits(0)
        .notes("give `leaks.watch`")
        .notes("give `bodies`");
    folder.write("sample.sh", ran.stdout);
    crate::common::Ran::of(folder.shell("sh sample.sh").env("HEAPS", folder.path("")))
        .exits(0)
        .says("passed");
    for name in BUILT_IN {
        folder
            .run(&format!("language {name} --check"))
            .exits(0)
            .says("leak_at_")
            .says("finalized_twice_at_");
    }
    folder.write("shell.toml", format!("{SHELL}[actions]\nbroken = 'exit 3'"));
    with_shell(&folder, "", "language shell.toml -- sh")
        .exits(0)
        .notes("the action `broken`, which failed");
    folder.write("shell.toml", format!("{SHELL}[actions]\nfatal = 'kill -SEGV $$'"));
    with_shell(&folder, "", "language shell.toml -- sh").exits(1).notes("SIGSEGV");
}

#[test]
fn sums_and_boxes_are_spelled_as_the_file_says() {
    let folder = Folder::new();
    let scheme = folder.run("language scheme").exits(0).stdout;
    let boxing = "[syntax]\nbox = '(wrap {{value}})'\nunbox = '(unwrap {{value}})'\n";
    folder.write("boxed.toml", scheme.replace("[syntax]\n", boxing));
    folder
        .run("language boxed.toml")
        .exits(0)
        .says("(vector (wrap (+ 1002 turn)) v1)")
        .says("(expect (unwrap (vector-ref t0 0)) (+ 1006 (* -1 turn))")
        .says("(set! t0 (wrap 0))");
}

#[test]
fn a_mistake_in_a_new_table_is_named_by_its_key() {
    let folder = Folder::new();
    let lua = folder.run("language lua").exits(0).stdout;
    for (right, wrong, error) in [
        ("format = 2", "format = 1", "needs `format = 2`"),
        ("format = 2", "format = 2\nfile = '../a.lua'", "`file` is a name with no folder"),
        ("collections = 6", "collections = 0", "`leaks.collections` is from 1"),
        (
            "survivors = \"survivors({{serial}})\"",
            "",
            "`leaks.watch` and `leaks.survivors` need each other",
        ),
        ("if_above =", "# if_above =", "need `syntax.if_above`"),
        ("drift = 131072", "drift = 999999999999", "`leaks.drift` is at most"),
        ("drift = 131072", "drift = -1", "line "),
        ("[\"finish-cycle\"]", "['finish']", "`bodies.without`: there is no action `finish`"),
        ("reentrant = [1, 2, 3, 5]", "reentrant = [9]", "`forms.record.reentrant`: the spellings"),
        ("reentrant = [1, 2, 3, 5]", "reentrant = 'all'", "true, false, or a list"),
        ("{{name}}({{self}}, ", "{{name}}(_, ", "`bodies.function` must have `{{self}}`"),
        ("least = 0", "choices = ['a']", "either `least` and `most`, or else `choices`"),
        ("settings.eagerness", "settings.all-dies", "gcdiff's own"),
    ] {
        assert!(lua.contains(right), "{right}");
        folder.write("wrong.toml", lua.replace(right, wrong));
        folder.run("language wrong.toml").exits(2).notes("wrong.toml").notes(error);
    }
}

#[test]
fn a_setting_of_format_1_may_have_the_name_of_an_aim() {
    let folder = wrapper("[ \"$DIES\" = 5 ] || exit 9");
    folder.write(
        "shell.toml",
        format!("{SHELL}[settings.all-dies]\nleast = 5\nmost = 5\nvariable = 'DIES'"),
    );
    folder.write("a.heap", "program 2\nwith all-dies 5\na = chunk 77");
    with_shell(&folder, "", "check a.heap --language shell.toml -- sh runtime").exits(0);
}

#[test]
#[ignore = "takes long"]
fn what_a_compiler_refuses_is_counted_and_is_no_finding() {
    let folder = wrapper("echo \"${1##*/}: error: too deep\"; exit 1");
    let check = "check a.heap --language shell.toml -- sh runtime";
    folder.write("shell.toml", shell_with("file = 'Main.sh'"));
    with_shell(&folder, "", check).exits(1).says("Main.sh: error");
    folder.write("shell.toml", shell_with("compiled = true"));
    with_shell(&folder, "", check).exits(2).notes("did not compile");
    // A compiler that crashes is no such error.
    let crashing = wrapper("kill -SEGV $$");
    crashing.write("shell.toml", shell_with("compiled = true"));
    with_shell(&crashing, "", check).exits(1).says("SIGSEGV");

    // Only a search has that variable. Its compiler refuses any batch, and the first script of one program.
    let refuses = "[ \"$GLIBC_TUNABLES\" ] && { grep -q program1 \"$1\" || mkdir refused; }";
    folder.write(
        "runtime",
        format!("if {refuses} 2>/dev/null; then echo error; exit 1; fi\nexec sh \"$1\""),
    );
    let search =
        "fuzz -j1 --cases 3 --max-objects 4 --time 1h --seed 1 --language shell.toml -- sh runtime";
    with_shell(&folder, "", search)
        .exits(0)
        .says("2 passed, 0 failed, 1 not run")
        .says("did not compile");
}

#[test]
fn a_function_past_the_file_s_limit_is_not_run() {
    let folder = wrapper("true");
    // No loop can stand for squares.
    let stores: String = (0..200).map(|at| format!("set a 0 {}\n", at * at)).collect();
    folder
        .write("shell.toml", shell_with("longest = 4000"))
        .write("a.heap", format!("program 1\na = chunk 0\n{stores}"));
    with_shell(&folder, "", "check a.heap --language shell.toml -- sh")
        .exits(2)
        .notes("as `longest` says");
}

#[test]
#[ignore = "takes long"]
fn each_choice_of_a_setting_is_tried_by_itself() {
    let folder = wrapper("true");
    let setting =
        "[settings.collector]\nchoices = ['Plain', 'Absent', 'Broken']\nflag = '--use-{{value}}'";
    folder.write("shell.toml", shell_with("flags = ['--always']") + setting);
    let runtime = "[ $1 = --always ] || exit 7; shift
        case $1 in --use-Absent) echo unknown; exit 3;; --use-Broken) export FAULT=lost; shift;; --*) shift;; esac
        exec sh \"$1\"";
    folder.write("runtime", runtime);
    with_shell(&folder, "", "language shell.toml -- sh runtime {}")
        .exits(0)
        .notes("`Absent` in the setting `collector`");
    for (choice, status) in [(0, 0), (1, 0), (2, 1)] {
        folder.write(
            "a.heap",
            format!("program 2\nwith collector {choice}\na = chunk 1 2\ncollect\nset a 1 4"),
        );
        with_shell(&folder, "", "check a.heap --language shell.toml -- sh runtime {}")
            .exits(status);
    }
}

#[test]
#[ignore = "takes long"]
fn a_runtime_s_own_report_of_a_leak_counts_unless_a_plain_script_gets_one() {
    let language = shell_with("") + "[leaks]\ncollections = 1\nat_exit = ['blocks lost']";
    let check = "check a.heap --language shell.toml -- sh runtime";
    let folder = wrapper("sh \"$1\"; echo 3 blocks lost; exit");
    folder.write("shell.toml", &language);
    with_shell(&folder, "", check).exits(1).says("shell/script/leak@exit").says("3 blocks lost");
    folder.write("runtime", "sh \"$1\" && echo 3 blocks lost");
    with_shell(&folder, "", check).exits(0);
    with_shell(&folder, "", "language shell.toml -- sh runtime")
        .exits(0)
        .notes("even a plain script");
}

/// If this test fails, the format needs a new version.
#[test]
fn a_stored_file_of_format_2_opens_and_each_of_its_tables_is_used() {
    let file = crate::common::beside_tests("data/language-2.toml");
    let ran = Folder::new().run(&format!("language {}", file.display())).exits(0);
    for code in [
        "import statistics",
        "stress-each",
        "fail-at 1 t0",
        "on-death v",
        "hold v0",
        "survivors(",
        "sum(unbox(earlier)",
    ] {
        assert!(ran.stdout.contains(code), "no `{code}` in {ran:?}");
    }
}
