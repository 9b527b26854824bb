//! Libraries in the company of the loader, signals, sanitizers and the user's own settings.

use std::process::Stdio;

use crate::common::library::has_clang;
use crate::common::{Folder, Ran, wait_until};

const STARTER: &str = include_str!("../starter/adapter.c");

/// The starter, with `code` at the start of `collect` and `functions` before it.
fn starter(compiler: &str, functions: &str, code: &str) -> Folder {
    let folder = Folder::new();
    let start = "static void collect(gcdiff_heap *heap) {";
    assert!(STARTER.contains(start));
    folder.write("adapter.c", STARTER.replace(start, &format!("{functions}\n{start} {code}")));
    folder
        .write("gcdiff.h", folder.run("header").stdout)
        .write("one.heap", "program 1\na = chunk 1\ncollect");
    build(&folder, &format!("{compiler} -g -O1 -shared -fPIC -I. adapter.c -o adapter.so"));
    folder
}

fn build(folder: &Folder, line: &str) {
    Ran::of(&mut folder.shell(line)).exits(0);
}

fn check(folder: &Folder, variables: &[(&str, &str)]) -> Ran {
    Ran::of(folder.command("check --lib adapter.so one.heap").envs(variables.iter().copied()))
}

#[test]
fn a_caught_exception_is_no_crash_under_the_sanitizer() {
    let folder = starter("cc", "void throws(void);", "throws();");
    folder.write("throws.cc", "extern \"C\" void throws() { try { throw 1; } catch (int) {} }");
    build(
        &folder,
        "g++ -fsanitize=address -shared -fPIC -I. throws.cc -x c adapter.c -o adapter.so",
    );
    check(&folder, &[]).exits(0);
}

#[test]
fn the_first_breakpoint_is_a_crash() {
    let once = "static int is_done; if (!is_done++) __asm__(\"int3\");";
    check(&starter("cc", "", once), &[]).exits(1).says("SIGTRAP").says("crash@collect");
}

#[test]
fn a_temporary_folder_may_have_a_space_in_its_name() {
    if has_clang() {
        let folder = starter("clang -fsanitize=fuzzer-no-link,address", "", "");
        folder.write("a b:c/.keep", "");
        let mut fuzz = folder.command("fuzz --lib adapter.so --cases 200 --seed 1 --time 1h");
        Ran::of(fuzz.env("TMPDIR", folder.path("a b:c"))).exits(0).notes("libfuzzer engine");
    }
}

#[test]
fn other_coverage_hooks_are_not_taken_for_libfuzzer_s() {
    if has_clang() {
        let folder = starter("clang -fsanitize-coverage=trace-pc-guard", "", "");
        folder
            .run("fuzz --lib adapter.so --cases 200 --seed 1 --time 1h")
            .exits(0)
            .notes("random engine");
    }
}

#[test]
fn an_engine_that_is_named_and_cannot_run_is_an_error() {
    starter("cc", "", "")
        .run("fuzz --lib adapter.so --engine libfuzzer")
        .exits(2)
        .notes("-fsanitize=fuzzer-no-link");
}

#[test]
fn a_library_s_plug_in_finds_its_symbols() {
    let folder = starter(
        "cc",
        "#include <dlfcn.h>\nint runtime_version;",
        "if (!dlopen(\"./plug-in.so\", RTLD_NOW)) abort();",
    );
    folder.write("plug-in.c", "extern int runtime_version; int *version = &runtime_version;");
    build(&folder, "cc -shared -fPIC plug-in.c -o plug-in.so");
    check(&folder, &[]).exits(0);
}

#[test]
fn the_user_s_options_do_not_hide_a_sanitizer_s_report() {
    let stale =
        "char *volatile block = malloc(8); free(block); heap->used += *(volatile char *)block * 0;";
    let folder = starter("gcc -fsanitize=address -fsanitize-recover=address", "", stale);
    for options in ["halt_on_error=0", "color=always", "log_path=log", "poison_heap=0"] {
        let everywhere =
            ["ASAN_OPTIONS", "LSAN_OPTIONS", "UBSAN_OPTIONS"].map(|name| (name, options));
        check(&folder, &everywhere).exits(1).says("AddressSanitizer report: heap-use-after-free");
    }
    let folder =
        starter("gcc -fsanitize=undefined", "volatile int bits = 40;", "bits = 1 << bits;");
    check(&folder, &[("UBSAN_OPTIONS", "color=always:print_summary=0")])
        .exits(1)
        .says("/sanitizer@");
}

/// A limit of 1 stops a piped dump too. A process that may not dump at all loses its files in /proc to root.
#[test]
fn a_worker_dumps_no_core_and_still_owns_its_files_in_proc() {
    let code = "struct rlimit core; getrlimit(RLIMIT_CORE, &core); \
        if (core.rlim_cur != !!core.rlim_max || prctl(PR_GET_DUMPABLE) != 1) abort();";
    check(&starter("cc", "#include <sys/prctl.h>\n#include <sys/resource.h>", code), &[]).exits(0);
}

#[test]
fn a_log_line_is_not_taken_for_a_report() {
    let lines = "vm: runtime error: handled\\nit has overflowed its stack\\n==ERROR: AddressSanitizer: none";
    for (end, found) in [("*(volatile int *)0 = 1;", "SIGSEGV"), ("abort();", "SIGABRT")] {
        let lines = if found == "SIGABRT" { &lines[..lines.find("==").unwrap()] } else { lines };
        let folder = starter("cc", "#include <stdio.h>", &format!("puts(\"{lines}\"); {end}"));
        check(&folder, &[]).exits(1).says("collect/crash@collect").says(found);
    }
}

#[test]
fn an_overflow_is_known_whatever_the_frame_and_the_thread() {
    for bytes in [16, 30_000, 50_000] {
        let functions = format!(
            "#include <pthread.h>\n__attribute__((noinline)) void *descend(void *above) {{ volatile char frame[{bytes}]; frame[0] = 1; descend((void *)frame); return frame[0] ? above : 0; }}"
        );
        let on_thread = "pthread_t thread; pthread_attr_t wide; pthread_attr_init(&wide); pthread_attr_setguardsize(&wide, 1 << 20); pthread_create(&thread, &wide, descend, 0); pthread_join(thread, 0);";
        for code in ["descend(0);", on_thread] {
            let folder = starter("cc -fno-stack-clash-protection", &functions, code);
            check(&folder, &[]).exits(1).says("collect/stack-overflow@descend");
        }
    }
}

#[test]
fn workers_stop_and_go_on_with_their_parent() {
    let note_pid = "static int is_done; if (!is_done++) { FILE *file = fopen(\"pid\", \"w\"); fprintf(file, \"%d\\n\", getpid()); fclose(file); } usleep(1000);";
    let folder = starter("cc", "#include <stdio.h>\n#include <unistd.h>", note_pid);
    let mut fuzz = folder
        .command("check --lib adapter.so one.heap --repeat 1000000")
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    wait_until(|| std::fs::read_to_string(folder.path("pid")).is_ok_and(|pid| pid.ends_with('\n')));
    let stat = format!("/proc/{}/stat", folder.read("pid").trim());
    for (signal, is_stopped) in [("TSTP", true), ("CONT", false)] {
        build(&folder, &format!("kill -{signal} {}", fuzz.id()));
        wait_until(|| std::fs::read_to_string(&stat).unwrap().contains(") T") == is_stopped);
    }
    fuzz.kill().unwrap();
    fuzz.wait().unwrap();
}

#[test]
fn a_crash_is_seen_with_sigchld_ignored_and_in_a_library_named_like_the_system_s() {
    let folder = starter("cc", "", "*(volatile int *)0 = 1;");
    let line = "mv adapter.so libgcctx.so && exec env --ignore-signal=CHLD \"$0\" check --lib libgcctx.so one.heap";
    Ran::of(folder.shell(line).arg(env!("CARGO_BIN_EXE_gcdiff"))).exits(1).says("crash@collect");
}

#[test]
fn the_starter_promises_nothing_and_a_finding_names_a_promise() {
    let folder = starter("cc", "", "");
    let reserve =
        folder.read("adapter.c").replace("bytes > heap->capacity", "bytes + 64 > heap->capacity");
    let search = "fuzz --lib adapter.so --cases 500 --seed 1 --time 1h --stop-at-first";
    for (promises, status) in [("0", 0), ("GCDIFF_EXACT", 1)] {
        folder.write(
            "adapter.c",
            reserve.replace(".promises = 0", &format!(".promises = {promises}")),
        );
        build(&folder, "cc -shared -fPIC -I. adapter.c -o adapter.so");
        let ran = folder.run(search).exits(status);
        assert_eq!(ran.stdout.contains("as it promises GCDIFF_EXACT"), status == 1, "{ran:?}");
    }
}

#[test]
fn findings_are_never_cleared_by_another_subject() {
    let folder = starter("cc", "", "abort();");
    folder.run("fuzz --lib adapter.so --cases 5 --seed 1 --out night").exits(1);
    for path in ["night", "night/findings"] {
        let ran = folder.run(&format!("triage {path} --out morning")).exits(2).says("not replayed");
        assert!(!(ran.stdout + &folder.read("morning/report.html")).contains("No findings"));
    }
    folder.run("check night/findings").exits(2).notes("was found on `semispace`");
    folder.run("triage one.heap").exits(0).says("on jonkers, jsw");
    folder.run("triage night --lib adapter.so --keep kept").exits(1).says("Kept kept/");

    folder.write("adapter.c", STARTER);
    build(&folder, "cc -shared -fPIC -I. adapter.c -o adapter.so");
    folder
        .run("fuzz --lib adapter.so --cases 7 --seed 1 --out night")
        .exits(0)
        .says("in the 7 cases of this start");
}

#[test]
fn an_empty_file_is_said_to_be_empty_but_an_empty_artifact_is_a_case() {
    let folder = Folder::new();
    folder
        .write("a.heap", "")
        .write("b.heap", "\u{feff}\r\n")
        .write("crash-da39", "")
        .write("night/campaign.json", "");
    for arguments in [
        "check a.heap",
        "check b.heap",
        "trace a.heap",
        "triage a.heap",
        "triage night",
        "import a.heap -o b.heap",
        "check crash-da39 --lib a.heap",
    ] {
        folder.run(arguments).exits(2).notes("is empty");
    }
    folder.run("check crash-da39").exits(0).says("1 passed");
}
