//! The hooks of `-fsanitize=thread` as lines of C, for a reproducer that has no scheduler to give them.

use std::collections::BTreeSet;

const PREFIXES: [&str; 3] = ["__tsan_", "Annotate", "RunningOnValgrind"];

/// A definition of each hook among a library's imports, as one line.
pub(super) fn definitions(imports: &BTreeSet<String>) -> String {
    let is_hook = |name: &&String| {
        PREFIXES.iter().any(|prefix| name.starts_with(prefix))
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    imports.iter().filter(is_hook).map(|name| definition(name)).collect::<Vec<_>>().join(" ")
}

/// Each has a name of our own, as compilers know the types of the real ones.
fn definition(hook: &str) -> String {
    let atomic = hook.strip_prefix("__tsan_atomic").and_then(|rest| rest.split_once('_'));
    let (result, parameters, body) = match (atomic, hook.strip_prefix("__tsan_")) {
        (Some((bits @ ("8" | "16" | "32" | "64" | "128"), operation)), _) => {
            return of_atomic(hook, bits, operation);
        }
        (Some((_, "thread_fence")), _) => ("void", "void", "__sync_synchronize();"),
        (_, Some("memcpy" | "memmove")) => (
            "void *",
            "void *to, void *from, size_t len",
            "return __builtin_memmove(to, from, len);",
        ),
        (_, Some("memset")) => {
            ("void *", "void *to, int byte, size_t len", "return __builtin_memset(to, byte, len);")
        }
        _ => ("long", "void", "return 0;"),
    };
    function(hook, result, parameters, body)
}

/// One lock makes them all atomic, as those of 128 bits would otherwise need a library.
fn of_atomic(hook: &str, bits: &str, operation: &str) -> String {
    let word = if bits == "128" { "unsigned __int128".into() } else { format!("uint{bits}_t") };
    let (operands, change, result) = match operation {
        "load" => ("", "", "old"),
        "store" | "exchange" => (", T new", "*at = new;", "old"),
        "compare_exchange_val" => (", T due, T new", "if (old == due) *at = new;", "old"),
        "fetch_add" => (", T new", "*at += new;", "old"),
        "fetch_sub" => (", T new", "*at -= new;", "old"),
        "fetch_and" => (", T new", "*at &= new;", "old"),
        "fetch_or" => (", T new", "*at |= new;", "old"),
        "fetch_xor" => (", T new", "*at ^= new;", "old"),
        "fetch_nand" => (", T new", "*at = ~(old & new);", "old"),
        _ => (
            ", T *due, T new",
            "int is_due = old == *due; if (is_due) *at = new; else *due = old;",
            "is_due",
        ),
    };
    let body = format!(
        "while (__sync_lock_test_and_set(&atomics, 1)) {{}} {word} old = *at; {change} __sync_lock_release(&atomics); return {result};"
    );
    function(hook, &word, &format!("{word} *at{}", operands.replace('T', &word)), &body)
}

fn function(hook: &str, result: &str, parameters: &str, body: &str) -> String {
    format!(
        "{result} own{hook}({parameters}) __asm__(\"{hook}\"); {result} own{hook}({parameters}) {{ {body} }}"
    )
}
