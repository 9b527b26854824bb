//! Cases of builtins: their format, their part of a language file, and searches of real runtimes.

use std::fs;

use gcdiff::Case;

use crate::common::{Folder, Ran, beside_tests, is_night};
use crate::scripts::{with_shell, wrapper};

/// If this test fails, the format needs a new version.
#[test]
fn a_stored_case_of_version_1_keeps_its_text_and_its_bytes() {
    let stored = fs::read_to_string(beside_tests("data/builtins-1.heap")).unwrap();
    let (_, text) = stored.split_once('\n').unwrap();
    let case: Case = stored.parse().unwrap();
    assert_eq!(case.to_string(), text);
    assert_eq!(Case::from_bytes(&[b"\x9fgcB", text.as_bytes()].concat()), Ok(case.clone()));
    assert_eq!(Case::from_bytes(&case.to_bytes()), Ok(case.clone()));
    let saved =
        format!("\u{feff}{}", stored.replace('\n', " \r\n\r\n").replace("hook 2", "HOOK\t2"));
    let wide: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(Case::from_text(saved.as_bytes()), Ok(case.clone()));
    assert_eq!(Case::from_text(&wide), Ok(case));
}

#[test]
fn a_mistake_in_a_case_is_named_with_its_line() {
    let long = "collect\n".repeat(10_001);
    for (text, line, cause) in [
        ("builtins 2\ncollect", 1, "version 1"),
        ("builtins 1\nsize 3", 2, "needs a step"),
        ("builtins 1\nfor fun\ncollect", 2, "for results|finalizers|leaks"),
        ("builtins 1\nsize 0\ncollect", 2, "counts from 1"),
        ("builtins 1\nn = make 1", 2, "a letter other than n"),
        ("builtins 1\na = take 1", 2, "`make` or `call`"),
        ("builtins 1\ncall len", 2, "the code of its call"),
        ("builtins 1\nhook 1\ncollect", 3, "has no `end`"),
        ("builtins 1\nhook 1\nhook 2", 3, "inside another"),
        ("builtins 1\nhook 1\nshow a\nend", 3, "inside a `hook`"),
        ("builtins 1\nraise", 2, "only a `hook`"),
        ("builtins 1\nend", 2, "ends no `hook`"),
        ("builtins 1\njump", 2, "`jump` is no step"),
        (&format!("builtins 1\n{long}"), 10_002, "at most 10,000 lines"),
    ] {
        let error = text.parse::<Case>().unwrap_err().to_string();
        assert!(error.contains(&format!("line {line}")) && error.contains(cause), "{error}");
    }
}

#[test]
#[ignore = "takes long"]
fn a_subject_without_builtins_says_so() {
    let folder = wrapper("true");
    folder.write("b.heap", "builtins 1\ncollect");
    for command in ["check b.heap", "fuzz --only builtins", "fuzz --module m", "fuzz --list"] {
        with_shell(&folder, "", &format!("{command} --language shell.toml -- sh"))
            .exits(2)
            .notes("has no `[builtins]`");
    }
    with_shell(
        &folder,
        "",
        "fuzz --cases 2 --max-objects 4 --time 1h --seed 1 --language shell.toml -- sh",
    )
    .exits(0)
    .says("  - builtins: ");
    folder.run("fuzz --only builtins").exits(2).notes("needs --language");
    for command in ["check b.heap", "trace b.heap", "check b.heap --collector tricolor"] {
        folder.run(command).exits(2).notes("--language");
    }
}

#[test]
fn a_mistake_in_the_table_of_builtins_is_named_by_its_key() {
    let folder = Folder::new();
    let sample = fs::read_to_string(beside_tests("data/language-2.toml")).unwrap();
    for (right, wrong, error) in [
        ("try {{body}} end", "try end", "`builtins.attempt` must have `{{body}}`"),
        ("rows({{size}}", "rows({{length}}", "`builtins.samples`"),
        ("coroutine({{n}})", "one\\ntwo", "each entry is one line"),
        ("atoms = [\"0\"]", "atoms = []", "`builtins.atoms` has none"),
        ("load = ", "# load = ", "need `builtins.load`"),
        ("rarities", "rareties", "unknown field `rareties`"),
    ] {
        assert!(sample.contains(right), "{right}");
        folder.write("wrong.toml", sample.replace(right, wrong));
        folder.run("language wrong.toml").exits(2).notes(error);
    }
}

/// The builtins that a search has found, and how many of them it has called with success.
fn coverage(folder: &Folder, out: &str) -> (Vec<String>, usize) {
    let report = folder.json(&format!("{out}/report.json"));
    let all = report["builtins"].as_object().unwrap();
    let called = all.values().filter(|is_called| is_called.as_bool().unwrap()).count();
    assert_eq!(report["never_called"].as_array().unwrap().len(), all.len() - called);
    (all.keys().cloned().collect(), called)
}

#[test]
#[ignore = "needs the runtimes"]
fn most_builtins_of_each_language_are_called_and_no_dangerous_one_is() {
    for (language, command, wanted, unwanted) in [
        ("javascript", "node --expose-gc", "Array#splice", "process"),
        ("lua", "lua5.4", "table.sort", "os.execute"),
        ("lua", "luajit", "table.sort", "os.execute"),
        ("php", "php", "array_map", "exec"),
        ("python", "python3", "dict#update", "open"),
        ("ruby", "mruby", "Hash#merge!", "Kernel#system"),
        ("ruby", "ruby", "Hash#merge!", "Kernel#system"),
    ] {
        let folder = Folder::new();
        let subject = format!("--language {language} -- {command}");
        let listed = folder.run(&format!("fuzz --list {subject}")).exits(0).stdout;
        let is_listed = |name| listed.lines().any(|line| line == name);
        assert!(is_listed(wanted) && !is_listed(unwanted), "{listed}");
        // The others take half a minute each.
        if !is_night() && !["lua", "python"].contains(&language) {
            continue;
        }
        // A runtime may have bugs of its own, so either verdict will do.
        let search =
            "fuzz --only builtins --cases 1500 --time 1h --seed 1 --shrink-time 0.1 --out out";
        let ran = folder.run(&format!("{search} {subject}")).says("called with success");
        let (found, called) = coverage(&folder, "out");
        assert!(ran.status < 2 && 4 * called >= 3 * found.len(), "{ran:?}");
        assert!(found.iter().all(|name| name != unwanted && name != "Kernel#`"), "{found:?}");
    }
}

#[test]
#[ignore = "needs the runtimes"]
fn a_stored_case_runs_as_its_lines_say() {
    let folder = Folder::new();
    let stored = fs::read_to_string(beside_tests("data/builtins-1.heap")).unwrap();
    let check = |text: &str, options: &str| {
        folder
            .write("a.heap", text)
            .run(&format!("check a.heap {options} --language python -- python3"))
    };
    check(&stored, "").exits(2).notes("it needs --module collections");
    check(&stored, "--module collections").exits(2).notes("`refill`");
    let runnable = stored.replace("compact\n", "").replace("  refill\n", "");
    check(&runnable, "--module collections").exits(0);
    let in_hook = runnable.replace("  minor", "  change __import__('os').abort()");
    check(&in_hook, "--module collections").exits(1).says("SIGABRT");
    check(&in_hook.replace("hook 2", "hook 900"), "--module collections").exits(0);
}

#[test]
#[ignore = "needs the runtimes"]
fn each_language_s_script_fails_on_a_difference_a_leak_and_a_mistake() {
    // The first two pieces of code see whether a collection came between them. The third leaks.
    for (subject, before, after, leak) in [
        (
            "javascript -- node --expose-gc",
            "(globalThis.gc = () => globalThis.state = 'freed', Promise.reject(0))",
            "globalThis.state ?? 'held'",
            "(globalThis.all = [globalThis.all, new Leaf(1)])",
        ),
        (
            "lua -- lua5.4",
            "setmetatable({Leaf(1)}, {__mode = 'v'})",
            "{{a}}[1] and 'held' or 'freed'",
            "rawset(_G, 'all', {all})",
        ),
        (
            "php -- php",
            "(function () { $one = new Leaf; return WeakReference::create($one->back = $one); })()",
            "{{a}}->get() ? 'held' : 'freed'",
            "$GLOBALS['all'][] = new Leaf",
        ),
        (
            "python -- python3",
            "gc.get_stats()[2]['collections']",
            "'held' if {{a}} == gc.get_stats()[2]['collections'] else 'freed'",
            "__import__('ctypes').pythonapi.Py_IncRef(__import__('ctypes').py_object(Leaf(1)))",
        ),
        ("ruby -- ruby", "GC.count", "{{a}} == GC.count ? 'held' : 'freed'", "$all = [$all]"),
    ] {
        let folder = Folder::new();
        folder.write(
            "differs.heap",
            format!("builtins 1\na = make {before}\ncollect\nb = make {after}\nshow b"),
        );
        folder.write("leaks.heap", format!("builtins 1\nfor leaks\na = make {leak}"));
        folder.write("wrong.heap", "builtins 1\nfor leaks\na = make no_such_function()");
        folder
            .run(&format!("check differs.heap leaks.heap wrong.heap --language {subject}"))
            .exits(2)
            .says("script/contents")
            .says("freed`")
            .says("script/leak")
            .notes("no_such_function");
    }
}

#[test]
#[ignore = "needs the runtimes"]
fn the_guide_s_table_of_builtins_finds_a_leak() {
    let table = |page: &str| {
        let page = fs::read_to_string(beside_tests("../../docs").join(page)).unwrap();
        page.split_once("```toml\n").unwrap().1.split_once("```").unwrap().0.to_owned()
    };
    let builtins = table("builtins.md");
    let (syntax, rest) = builtins.split_once("\n\n").unwrap();
    assert!(rest.lines().filter(|line| !line.is_empty()).count() <= 40, "{rest}");
    let folder = Folder::new();
    folder.write("mine.toml", table("scripts.md").replace("[syntax]", syntax) + rest);
    let search = "fuzz -j1 --only builtins --cases 600 --time 1h --seed 1 --language mine.toml";
    folder.run(&format!("{search} --out sound -- lua5.4")).exits(0);
    let (found, called) = coverage(&folder, "sound");
    assert!(found.len() > 20 && 4 * called >= 3 * found.len(), "{called} of {found:?}");

    let fault = "local pack, all = table.pack, nil function table.pack(...) all = {all, ...} return pack(...) end";
    folder.write("fault.lua", fault);
    let with_fault = format!("lua5.4 -e dofile'{}'", folder.path("fault.lua").display());
    folder.run(&format!("{search} --out leaky -- {with_fault}")).exits(1).says("table.pack leaks");
    let script = folder.findings("leaky")[0]["script"].as_str().unwrap().to_owned();
    Ran::of(&mut folder.shell(&format!("lua5.4 -l fault leaky/{script}"))).exits(1);
    Ran::of(&mut folder.shell(&format!("lua5.4 leaky/{script}"))).exits(0);
}
