//! Leaks, finalizers and windows in scripts, on real runtimes. Most faults are planted in Lua, by code that runs
//! before the script and wraps a function of its library.

use crate::common::{Folder, Ran};

/// It runs finalizers itself, through `run(finalizer, object)`.
const WRAPPED_FINALIZERS: &str = "
    local set = setmetatable
    function setmetatable(object, meta)
      local finalizer = meta and meta.__gc
      if finalizer then meta.__gc = function(dying) run(finalizer, dying) end end
      return set(object, meta)
    end";

fn on_lua(fault: &str, arguments: &str) -> (Ran, Folder) {
    let folder = Folder::new();
    folder.write("fault.lua", fault);
    (folder.run(&format!("{arguments} --language lua -- lua5.4 -l fault")), folder)
}

/// The search finds it, and the finding's script fails alone, and passes without the fault.
fn finds(fault: &str, signature: &str) {
    let search = "fuzz --cases 4000 --time 1h --seed 1 --stop-at-first --shrink-time 10 --out out";
    // Lua before 5.4.9 can free the new metatable of a weak table, and 5.4.4 starts no cycle as it loads.
    let (ran, folder) =
        on_lua(fault, &format!("{search} --only programs --without shuffle,load-binary"));
    ran.exits(1).says(signature);
    let script = folder.findings("out")[0]["script"].as_str().unwrap().to_owned();
    Ran::of(&mut folder.shell(&format!("lua5.4 -l fault out/{script}"))).exits(1);
    Ran::of(&mut folder.shell(&format!("lua5.4 out/{script}"))).exits(0);
}

fn check(fault: &str, program: &str) -> Ran {
    let cases = Folder::new();
    cases.write("a.heap", format!("program 2\n{program}"));
    on_lua(fault, &format!("check {}", cases.path("a.heap").display())).0
}

#[test]
#[ignore = "needs the runtimes"]
fn an_object_that_a_builtin_keeps_is_a_leak() {
    let fault = "local set, all = rawset, {} function rawset(t, k, v) all[v] = true return set(t, k, v) end";
    finds(fault, "lua/script/leak");
}

#[test]
#[ignore = "needs the runtimes"]
fn an_old_value_that_a_live_object_keeps_is_a_leak() {
    let fault = "local set = rawset function rawset(t, k, v) t.old = t[k] return set(t, k, v) end";
    let program = "a = chunk 1\nb = chunk:table-2 a\nset b 0 0\ndrop a";
    check(fault, &format!("with garbage-dies 1\n{program}"))
        .exits(1)
        .says("lua/script/leak")
        .says("`a = chunk 1`");
    check(fault, &format!("with all-dies 1\n{program}")).exits(0);
}

#[test]
#[ignore = "needs the runtimes"]
fn memory_that_no_object_owns_makes_the_heap_grow() {
    let fault = "local pack, all = table.pack, {} function table.pack(...) all[#all + 1] = {} return pack(...) end";
    finds(fault, "lua/script/system-growth");
}

#[test]
#[ignore = "needs the runtimes"]
fn a_runtime_that_keeps_a_few_objects_or_fills_a_cache_is_quiet() {
    // As a stale word might, it keeps the last eight tables that were packed. Its cache grows to 2,000 entries.
    let odd = "
        local pack, last, cache, turn = table.pack, {}, {}, 0
        function table.pack(...)
          turn = turn + 1
          last[turn % 8], cache[turn % 2000] = pack(...), {}
          return last[turn % 8]
        end";
    for aim in ["all-dies", "garbage-dies", "levels-off", "collects-itself"] {
        check(odd, &format!("with {aim} 1\na = chunk 0\nb = chunk:table-2 a\nset a 0 b\ndrop a b"))
            .exits(0);
    }
}

#[test]
#[ignore = "needs the runtimes"]
fn a_finalizer_s_faults_are_told_apart() {
    let dying =
        "k = chunk 1\nc = chunk 2\na = chunk c\non-death a\nb = self\nend\ndrop a c\ncollect";
    for (run, program, signature) in [
        ("finalizer(dying) finalizer(dying)", dying, "finalized-twice"),
        ("if dying[2] ~= 0 then dying[2] = {0} end finalizer(dying)", dying, "contents"),
        ("finalizer(dying) dying[1] = 0", dying, "revived-damaged"),
        (
            "if #dying ~= 4 then finalizer(dying) end",
            "with all-dies 1\na = chunk 1 2 3\nfinalize a",
            "never-finalized",
        ),
        // Nothing drops this object, so its body runs as the state closes.
        ("dying[2] = 0 finalizer(dying)", "a = chunk 7\non-death a\nend", "contents"),
    ] {
        let fault = format!("local function run(finalizer, dying) {run} end {WRAPPED_FINALIZERS}");
        check(&fault, program).exits(1).says(&format!("lua/script/{signature}"));
        check("", program).exits(0);
    }
}

#[test]
#[ignore = "needs the runtimes"]
fn a_window_of_one_allocation_is_found() {
    // The value is loose, in a weak table, while `rawset` allocates.
    let fault = "
        local set, weak = rawset, {__mode = 'v'}
        function rawset(t, k, v)
          local loose = setmetatable({v}, weak)
          v = nil
          local _ = {}
          return set(t, k, loose[1] or 0)
        end";
    let program = "a = chunk:table-2 0\ncollect\ncollect-at 2\nb = chunk 1\nset a 0 b\ndrop b";
    check(fault, &format!("with each-allocation 1\n{program}")).exits(1);
    check("", &format!("with each-allocation 1\n{program}")).exits(0);
    check(fault, program).exits(0);
}

#[test]
#[ignore = "needs the runtimes"]
fn a_key_that_does_nothing_is_not_tested() {
    let folder = Folder::new();
    let lua = folder.run("language lua").exits(0).stdout;
    for (right, idle, gap) in [
        (
            "each = \"pace(4,",
            "each = \"-- pace(4,",
            "`stress.each`, as `pauses.count` shows no more",
        ),
        (
            "begin = \"eager({{value}})\"",
            "begin = 'rawequal(0, 0)'",
            "the setting `eagerness`, as its `shown_by` is the same",
        ),
        ("\"survivors({{serial}})\"", "'(0 * {{serial}})'", "`leaks.survivors` misses an object"),
        ("\"collectgarbage('count') * 1024\"", "'7'", "`leaks.heap` does not grow"),
        ("then print(problem)", "then", "a check that fails there prints nothing"),
    ] {
        assert!(lua.contains(right), "{right}");
        folder.write("idle.toml", lua.replace(right, idle));
        folder.run("language idle.toml -- lua5.4").notes(gap);
        assert!(!folder.run("language lua -- lua5.4").stderr.contains(gap));
    }
}

#[test]
#[ignore = "needs the runtimes"]
fn a_callback_that_runs_in_the_middle_of_a_job_is_a_finding() {
    let folder = Folder::new();
    folder.write("a.heap", "program 2\na = chunk 77\nfinalize a\ndrop a");
    folder.write("eager.js", "globalThis.FinalizationRegistry = class { constructor(run) { this.register = (target, held) => target[1] === 77 && run(held); } };");
    folder.run("check a.heap --language javascript -- node --expose-gc").exits(0);
    folder
        .run("check a.heap --language javascript -- node --expose-gc -r ./eager.js")
        .exits(1)
        .says("finalized-inside");
}

#[test]
#[ignore = "needs the runtimes"]
fn a_statement_is_tried_while_memory_is_refused() {
    let folder = Folder::new();
    let memory = "[memory]\nfail_from = \"refused = {{count}} pcall(function() {{body}} end) refused = nil\"\n";
    folder.write("refusing.toml", folder.run("language lua").stdout + memory);
    folder.write("a.heap", "program 2\na = chunk:table-2 1 2\nfail-from 1\nset a 0 5\nrecover");
    for (on_refusal, status) in [("", 0), ("t[k + 1] = 0", 1)] {
        let fault = format!(
            "local set = rawset function rawset(t, k, v) if refused then {on_refusal} error('no memory') end set(t, k, v) end"
        );
        folder.write("fault.lua", fault);
        folder.run("check a.heap --language refusing.toml -- lua5.4 -l fault").exits(status);
    }
}

#[test]
#[ignore = "needs the runtimes"]
fn leak_sanitizer_names_what_allocated_the_memory() {
    let folder = crate::scripts::wrapper("true");
    let runtime = r#"
        #include <stdio.h>
        #include <stdlib.h>
        void *volatile last;
        __attribute__((noinline)) void new_table(void) { last = malloc(56); last = 0; }
        int main(int count, char **words) {
            char command[4096];
            snprintf(command, sizeof command, "grep -q \"$LEAKS_ON\" '%s'", words[1]);
            if (system(command) == 0) for (int turn = 0; turn < 9; turn++) new_table();
            snprintf(command, sizeof command, "sh '%s'", words[1]);
            return system(command) != 0;
        }"#;
    folder.write("runtime.c", runtime);
    Ran::of(&mut folder.shell("cc -g -fsanitize=address runtime.c -o vm")).exits(0);
    let run = |leaks_on: &str, options: &str, arguments: &str| {
        let mut command = folder.command(&format!("{arguments} --language shell.toml -- ./vm"));
        Ran::of(
            command
                .env("HEAPS", folder.path(""))
                .env("LEAKS_ON", leaks_on)
                .env("ASAN_OPTIONS", options),
        )
    };
    let search = "fuzz --cases 2 --max-objects 4 --time 1h --seed 1";
    run("\"77\"", "", "triage a.heap --shrink-time 1")
        .exits(1)
        .says("shell/script/leak@new_table")
        .says("a leak of what new_table allocates");
    run("\"77\"", "detect_leaks=0", "check a.heap").exits(0);
    run("passed", "", search).exits(0).says("even a plain script ends with a LeakSanitizer report");
}
