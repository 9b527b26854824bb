//! Programs as scripts. The tests that need a real runtime are ignored here, and `.ci/run` runs them.

use crate::common::{Folder, Ran, is_night};

/// The shell as a runtime. An object is a number, and its slots are variables. FAULT loses a store after a pause.
pub const SHELL: &str = r##"format = 1
name = "shell"
extension = "sh"
batch = 8

[syntax]
comment = "#"
variable = "${{name}}"
function = "{{name}}() {\n  {{body}}\n}"
call = "{{name}}"
assign = "put '{{name}}' \"{{value}}\""
loop = "put '{{counter}}' 0; while [ {{counter}} -lt {{times}} ]; do\n  {{body}}\n  put '{{counter}}' $(({{counter}} + 1))\ndone"
check = "[ $(({{found}})) = $(({{expected}})) ] || { echo {{message}}; exit 1; }"
print = "echo '{{text}}'"

[pauses]
collect = "paused=1"

[[forms]]
name = "row"
make = "$(make {{all}}\"{{value}}\" {{end}})"
get = "$(cat $heap/{{object}}.$(({{i}})))"
set = "store {{object}} $(({{i}})) \"{{value}}\""

[helpers]
heap = "heap=$(mktemp -d -p \"$HEAPS\")"
put = "put() { eval \"${1#?}=$(($2))\"; }"
make = "make() { at=0; for one; do echo $(($one)) > $heap/$(($1)).$at; at=$((at + 1)); done; echo $(($1)); }"
store = "store() { [ \"$FAULT$paused$2\" = lost12 ] || echo $(($3)) > $heap/$1.$2; }"
"##;

pub const STORE: &str = "program 1\na = chunk 1 2\ncollect\nb = chunk 3\nset a 1 4\nc = get a 1\n";

pub fn with_shell(folder: &Folder, fault: &str, arguments: &str) -> Ran {
    Ran::of(folder.command(arguments).env("FAULT", fault).env("HEAPS", folder.path("")))
}

/// A runtime that reads no script but ours, and ends as `ending` says on one that has the atom 77.
pub fn wrapper(ending: &str) -> Folder {
    let folder = Folder::new();
    folder.write("shell.toml", SHELL).write("a.heap", "program 1\na = chunk 77");
    folder
        .write("runtime", format!("if grep -q '\"77\"' \"$1\"; then {ending}; fi\nexec sh \"$1\""));
    folder
}

#[test]
fn a_lost_store_is_shown_by_a_script_that_fails_alone() {
    let folder = Folder::new();
    folder.write("shell.toml", SHELL).write("a.heap", STORE);
    with_shell(&folder, "", "check a.heap --language shell.toml -- sh").exits(0);
    with_shell(
        &folder,
        "lost",
        "triage a.heap --shrink-time 1 --out out --language shell.toml -- sh {}",
    )
    .exits(1)
    .says("shell/script/contents");
    let finding = &folder.findings("out")[0];
    let alone = |fault| {
        let mut script = folder.shell(&format!("sh out/{}", finding["script"].as_str().unwrap()));
        Ran::of(script.env("FAULT", fault).env("HEAPS", folder.path("")))
    };
    alone("lost").exits(1).says("contents_at_");
    alone("").exits(0).says("passed");
    let mut replay = folder.shell(finding["replay"].as_str().unwrap());
    Ran::of(replay.env("FAULT", "lost").env("HEAPS", folder.path(""))).exits(1);
}

#[test]
fn a_value_is_read_before_its_store_begins() {
    let folder = Folder::new();
    let wiping = SHELL.replace("set = \"store", "set = \"store {{object}} $(({{i}})) 9; store");
    folder.write("shell.toml", wiping).write("a.heap", "program 1\na = chunk 1\ncopy a 0 a 0 1");
    with_shell(&folder, "", "check a.heap --language shell.toml -- sh").exits(0);
}

#[test]
#[ignore = "it waits out a hang"]
fn a_crash_a_hang_and_a_silent_exit_are_findings() {
    for (ending, said) in [
        ("kill -SEGV $$", "SIGSEGV"),
        ("exit 0", "status 0 before the script did"),
        ("sleep 600 & echo $! > child; wait", "shell/script/hang"),
    ] {
        let folder = wrapper(ending);
        let check = "check a.heap --timeout 0.3 --language shell.toml -- sh runtime";
        with_shell(&folder, "", check).exits(1).says(said);
        if folder.path("child").exists() {
            await_end_of_child(&folder);
        }
    }
}

pub fn await_end_of_child(folder: &Folder) {
    let stat = format!("/proc/{}/stat", folder.read("child").trim());
    crate::common::wait_until(|| {
        std::fs::read_to_string(&stat).map_or(true, |stat| stat.contains(") Z"))
    });
}

#[test]
fn what_a_runtime_has_started_ends_when_a_check_is_told_to() {
    let folder = wrapper("sleep 600 & echo $! > child; kill -TERM $PPID; wait");
    let mut check = folder.command("check a.heap --language shell.toml -- sh runtime");
    let status = check.env("HEAPS", folder.path("")).output().unwrap().status;
    assert_eq!(std::os::unix::process::ExitStatusExt::signal(&status), Some(15));
    await_end_of_child(&folder);
}

#[test]
#[ignore = "takes long"]
fn a_search_that_ends_in_a_hang_says_so() {
    let folder = wrapper("true");
    // The runtime ends the search itself, once it has had more than its share.
    let hang = "if [ -e out/campaign.json ]; then sleep 3; kill -TERM $PPID; sleep 600; fi";
    folder.write("runtime", format!("{hang}\nexec sh \"$1\""));
    let search = "fuzz -j1 --seed 1 --time 16 --timeout 10 --max-objects 8 --out out";
    with_shell(&folder, "", &format!("{search} --language shell.toml -- sh runtime"))
        .exits(2)
        .says("Cut 1 slow case");
    assert!(folder.read("out/slow/shell-1.heap").contains("program"));
}

#[test]
#[ignore = "takes long"]
fn a_container_s_fault_has_one_group_whichever_pause_shows_it() {
    let folder = Folder::new();
    // Its stores into slot 6 are lost after the pauses that FAULT names.
    let form = r#"[[forms]]
name = "box"
make = "$(make {{all}}\"{{value}}\" {{end}})"
get = "$(cat $heap/{{object}}.$(({{i}})))"
set = "case $FAULT$(({{i}})) in *${paused:-none}*6) ;; *) store {{object}} $(({{i}})) \"{{value}}\";; esac"
"#;
    let pauses = "collect = \":\"\nminor = \"paused=minor\"\nstep = \"paused=step\"";
    let language = SHELL.replace("collect = \"paused=1\"", pauses) + form;
    folder.write("shell.toml", language);
    folder.write("a.heap", "program 2\na = chunk:box 0*6\nstep 1\nset a 5 1");
    for (fault, given) in [("step,minor", "`box` + a minor collection"), ("step", "`box` + steps")]
    {
        let triage =
            format!("triage a.heap --shrink-time 10m --out {fault} --language shell.toml -- sh");
        with_shell(&folder, fault, &triage).exits(1).says(&format!("given {given}\n"));
    }
}

#[test]
fn a_command_that_cannot_run_scripts_is_an_error_with_its_output() {
    let folder = wrapper("true");
    let check = |command: &str| {
        with_shell(&folder, "", &format!("check a.heap --language {command}")).exits(2)
    };
    check("shell.toml -- ./absent").notes("cannot run `./absent`");
    check("shell.toml").notes("after `--`");
    check("cobol -- sh").notes("no language is named `cobol`");
    check("shell.toml -- cat absent").notes("absent: No such file");
    folder.write("lenient.toml", SHELL.replace("exit 1;", ""));
    check("lenient.toml -- sh").notes("wrong on purpose");
    folder.write("heap.heap", "roots 0");
    with_shell(&folder, "", "check heap.heap --language shell.toml -- sh")
        .exits(2)
        .notes("only a program");
}

#[test]
fn a_mistake_in_a_language_file_is_named_by_its_key_or_line() {
    let folder = wrapper("true");
    for (right, wrong, error) in [
        ("format = 1", "format = 3\nnew = 1", "`format` is 3"),
        ("format = 1", "", "starts with `format = 2`"),
        ("batch = 8", "bach = 8", "line 4: unknown field `bach`"),
        ("batch = 8", "batch = 0", "`batch` is from 1"),
        ("comment = \"#\"", "comment = #", "line 7"),
        ("call = \"{{name}}\"", "", "missing field `call`"),
        ("{{text}}", "{{txet}}", "`syntax.print`: `{{txet}}` is no placeholder"),
        ("store {{object}}", "store", "`forms.row.set` must have `{{object}}`"),
        ("{{end}})", ")", "line 21: `{{each}}` or `{{all}}` has no `{{end}}`"),
    ] {
        folder.write("wrong.toml", SHELL.replace(right, wrong));
        with_shell(&folder, "", "check a.heap --language wrong.toml -- sh")
            .exits(2)
            .notes("wrong.toml")
            .notes(error);
    }
}

#[test]
fn a_language_file_as_people_save_it_is_the_same() {
    let folder = wrapper("true");
    let marked = format!("\u{feff}{}", SHELL.replace('\n', "\r\n"));
    for saved in
        [marked.clone().into_bytes(), marked.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        folder.write("saved.toml", saved);
        with_shell(&folder, "", "check a.heap --language saved.toml -- sh").exits(0);
    }
}

#[test]
fn a_part_that_fails_alone_is_left_out_and_listed() {
    let folder = wrapper("true");
    folder.write("shell.toml", format!("{SHELL}\n[actions]\nbroken = \"exit 3\"\nidle = \":\""));
    let search = "fuzz --cases 2 --max-objects 8 --time 1h --seed 1 --language shell.toml -- sh";
    let ran = with_shell(&folder, "", search).exits(0).says("the action `broken`, which failed");
    assert!(!ran.stdout.contains("idle"), "{ran:?}");
}

#[test]
fn each_built_in_language_is_a_file_that_reads_back() {
    let folder = wrapper("true");
    for name in crate::languages::BUILT_IN {
        folder.write("copy.toml", folder.run(&format!("language {name}")).exits(0).stdout);
        folder
            .run("check a.heap --language copy.toml -- true")
            .exits(2)
            .notes("a first, plain script");
    }
}

#[test]
#[ignore = "needs the runtimes"]
fn each_built_in_language_is_whole_and_quiet_on_a_real_runtime() {
    // Each row ends with what Debian's version of the runtime may lack, beside settings.
    for (options, command, lacked) in [
        ("--language go", "go run", &["package weak"][..]),
        ("--language java", "java", &[]),
        ("--language javascript", "node --expose-gc", &[]),
        // Lua before 5.4.9 can free the new metatable of a weak table, and 5.4.4 starts no cycle as it loads.
        ("--language lua --without shuffle,load-binary", "lua5.4", &[]),
        // PHP frees an element of these too early, if a destructor runs.
        ("--language php --without spl,spl-2,spl-3", "php", &[]),
        ("--language python", "python3", &["_testcapi"]),
        // Ruby 3.1 crashes with compaction, and with a small first heap.
        ("--language ruby --without compact,compact-on,heap-slots", "ruby", &[]),
        ("--language scheme", "guile", &[]),
    ] {
        // Java's trial alone takes half a minute.
        if command == "java" && !is_night() {
            continue;
        }
        let search =
            format!("fuzz --only programs --cases 120 --time 1h --seed 1 {options} -- {command}");
        let ran = Folder::new().run(&search).exits(0);
        let is_unexpected = |line: &&str| {
            line.contains("tried alone")
                && !lacked.iter().chain(&["setting"]).any(|known| line.contains(known))
        };
        assert_eq!(ran.stdout.lines().filter(is_unexpected).count(), 0, "{ran:?}");
    }
}

#[test]
#[ignore = "needs the runtimes"]
fn each_built_in_language_serves_a_smaller_dialect() {
    for (options, command, lacked, kept) in [
        ("--language lua", "luajit", "none ran", "`stress.each`"),
        ("--language python", "pypy3", "`freeze`", "`nursery`"),
        ("--language ruby", "mruby", "`compact`", "`interval`"),
    ] {
        let search =
            format!("fuzz --only programs --cases 60 --time 1h --seed 1 {options} -- {command}");
        let ran = Folder::new().run(&search).exits(0).says(lacked);
        assert!(!ran.stdout.contains(kept), "{ran:?}");
    }
}

#[test]
#[ignore = "needs the runtimes"]
fn the_guide_s_language_file_works() {
    let guide =
        std::fs::read_to_string(crate::common::beside_tests("../../docs/scripts.md")).unwrap();
    let (_, rest) = guide.split_once("```toml\n").unwrap();
    let folder = Folder::new();
    folder.write("mine.toml", rest.split_once("```").unwrap().0);
    let ran =
        folder.run("fuzz --cases 200 --time 1h --seed 1 --language mine.toml -- lua5.4").exits(0);
    assert!(!ran.stdout.contains("tried alone"), "{ran:?}");
}

#[test]
#[ignore = "needs Ruby 3.1.2"]
fn a_search_crashes_ruby_3_1_with_a_short_script() {
    let folder = Folder::new();
    if !Ran::of(&mut folder.shell("ruby --version")).stdout.starts_with("ruby 3.1.2") {
        return crate::common::skip("a known bug of Ruby 3.1.2, which is not the Ruby here");
    }
    let search =
        "fuzz --only programs --cases 3000 --time 1h --seed 1 --stop-at-first --without heap-slots";
    folder.run(&format!("{search} --shrink-time 1h --out out --language ruby -- ruby")).exits(1);
    let script =
        folder.read(&format!("out/{}", folder.findings("out")[0]["script"].as_str().unwrap()));
    assert!(script.lines().count() <= 30, "{script}");
}
