//! Lua, as libraries that build.rs makes of lua/subject.c, and its findings as plain scripts.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use gcdiff::cli::Offer;
use gcdiff::{Case, Divergence};
use gcdiff_case::program::{
    Constructor, Fields, Interpreter, Name, Operand, Order, Pause, Place, Played, Program,
    StackWord, Statement, ThreadStep, Version,
};

const VERSIONS: [&str; 6] =
    ["lua-5.4.0", "lua-5.4.3", "lua-5.4.7", "lua-5.4.9", "lua-5.5.0", "lua-5.5.1"];
const PRELUDE: &str = include_str!("../lua/prelude.lua");
/// The standard library takes an incremental marker some way, so a script may need more steps first.
const MOST_HEAD_START: u32 = 120;
/// Lua seeds its hashes anew in each process, so a use of freed memory may show in only some runs.
const CONFIRMING_RUNS: usize = 10;

pub fn add_to(offer: Offer) -> Offer {
    let add = |offer: Offer, &version: &&str| {
        offer.library(version, built(version, "subject.so")).script(version, "lua", script)
    };
    VERSIONS.iter().fold(offer, add)
}

fn built(version: &str, file: &str) -> PathBuf {
    Path::new(env!("OUT_DIR")).join(version).join(file)
}

/// A script counts only if it fails in each run of plain Lua. It has only tables for holders.
fn script(case: &Case, divergence: &Divergence) -> Option<String> {
    let program =
        Program::decode(case.to_bytes().strip_prefix(gcdiff_case::program::bytes::SIGNATURE)?)
            .ok()
            .filter(|program| program.version() == Version::One)?;
    let has_steps =
        program.statements.iter().any(|statement| matches!(statement, Statement::Step(_)));
    let scripts = (0..=if has_steps { MOST_HEAD_START } else { 0 })
        .map_while(|head_start| translate(&program, head_start));
    let header = format!(
        "-- {}\n-- It fails in plain {}.\n\n",
        divergence.signature(),
        divergence.collector
    );
    scripts
        .into_iter()
        .find(|script| (0..CONFIRMING_RUNS).all(|_| fails(&divergence.collector, script)))
        .map(|script| header + &script)
}

fn fails(version: &str, script: &str) -> bool {
    let mut plain = Command::new("timeout");
    plain.arg("10").arg(built(version, "plain")).stdin(Stdio::piped()).stderr(Stdio::piped());
    let output = plain.spawn().and_then(|mut child| {
        child.stdin.take().map_or(Ok(()), |mut input| input.write_all(script.as_bytes()))?;
        child.wait_with_output()
    });
    output.is_ok_and(|output| match output.status.code() {
        // A mistake in the script would end it with status 1 as well.
        Some(1) => ["freed memory", "Sanitizer"]
            .iter()
            .any(|cause| String::from_utf8_lossy(&output.stderr).contains(cause)),
        status => status.is_none_or(|status| status > 128),
    })
}

fn translate(program: &Program, head_start: u32) -> Option<String> {
    let names: Vec<String> = (0..program.name_count as u32).map(|name| local(Name(name))).collect();
    let check = format!("check({})", names.join(", "));
    let mut writer = Writer {
        lines: vec![format!("local {}", names.join(", "))],
        depth: 0,
        check: &check,
        head_start,
    };
    for statement in &program.statements {
        writer.depth -= usize::from(*statement == Statement::End);
        match statement {
            Statement::Repeat(turns) => writer.line(format!("for _ = 1, {turns} do")),
            Statement::End => writer.line("end".into()),
            _ => statement.play(&mut writer),
        }
        .ok()?;
        writer.depth += usize::from(matches!(statement, Statement::Repeat(_)));
    }
    let ending = format!(
        "-- New tables take the place of any that were freed.\nfor _ = 1, 2 do\n  for _ = 1, 100 do new(nil, 0) end\n  {check}\n  collectgarbage()\nend"
    );
    Some(format!("{PRELUDE}\n{}\n\n{ending}\n", writer.lines.join("\n")))
}

struct Writer<'a> {
    lines: Vec<String>,
    depth: usize,
    check: &'a str,
    head_start: u32,
}

/// The subject has an action that no script has.
struct Unsayable;

impl Writer<'_> {
    fn line(&mut self, code: String) -> Played<Self> {
        self.lines.push("  ".repeat(self.depth) + &code);
        Ok(())
    }
}

impl Interpreter for Writer<'_> {
    type Error = Unsayable;

    fn construct(&mut self, name: Name, constructor: Constructor, fields: &Fields) -> Played<Self> {
        let len = fields.len();
        let runs: String = fields
            .runs()
            .iter()
            .map(|&(field, count)| format!(", {}, {count}", value(field)))
            .collect();
        let object = match constructor {
            Constructor::Ephemeron => format!(
                "link(new(\"k\", 2), {})",
                fields.values().map(value).collect::<Vec<_>>().join(", ")
            ),
            Constructor::Weak => {
                format!("new(\"{}\", {len}{runs})", if len.is_multiple_of(2) { "v" } else { "kv" })
            }
            Constructor::Raw => format!("new(nil, {len})"),
            _ => format!("new(nil, {len}{runs})"),
        };
        self.line(format!("{} = {object}", local(name)))
    }

    fn assign(&mut self, name: Name, held: Operand) -> Played<Self> {
        self.line(format!("{} = {}", local(name), value(held)))
    }

    fn get(&mut self, name: Name, (object, field): Place) -> Played<Self> {
        self.line(format!("{} = get({}, {})", local(name), local(object), field + 1))
    }

    fn set(&mut self, (object, field): Place, stored: Operand) -> Played<Self> {
        self.line(format!("set({}, {}, {})", local(object), field + 1, value(stored)))
    }

    fn copy(
        &mut self,
        (to, to_field): Place,
        (from, from_field): Place,
        count: u32,
    ) -> Played<Self> {
        let order =
            if to_field > from_field { format!("{count}, 1, -1") } else { format!("1, {count}") };
        self.line(format!(
            "for i = {order} do set({}, {to_field} + i, get({}, {from_field} + i)) end",
            local(to),
            local(from)
        ))
    }

    fn link(&mut self, ephemeron: Name, key: Name, linked: Operand) -> Played<Self> {
        self.line(format!("link({}, {}, {})", local(ephemeron), local(key), value(linked)))
    }

    fn finalize(&mut self, object: Name, into: Option<Name>) -> Played<Self> {
        let save = into.map_or(String::new(), |heir| format!("{} = saved ", local(heir)));
        self.line(format!("finalize({}, function(saved) {save}end)", local(object)))
    }

    fn churn(&mut self, count: u32, len: u32) -> Played<Self> {
        self.line(format!("for _ = 1, {count} do new(nil, {len}) end"))
    }

    fn pause(&mut self, pause: Pause) -> Played<Self> {
        let code = match pause {
            Pause::Minor => "step(true, 1)".into(),
            Pause::Step(amount) => format!(
                "step(false, {})",
                amount.saturating_add(std::mem::take(&mut self.head_start))
            ),
            Pause::Collect => "collectgarbage()".into(),
            Pause::Check => self.check.into(),
            Pause::Act("switch-mode", _) => "mode(not is_generational)".into(),
            Pause::Act("new-metatable", object) => {
                format!("new_metatable({})", object.map(local).unwrap_or_default())
            }
            Pause::Act("automatic", _) => {
                "collectgarbage(collectgarbage(\"isrunning\") and \"stop\" or \"restart\")".into()
            }
            Pause::Act("big-step", _) => "collectgarbage(\"step\", 1024 * kilobyte)".into(),
            Pause::Act(..) => return Err(Unsayable),
        };
        self.line(code)
    }

    /// Lua moves nothing.
    fn pin(&mut self, _: Name) -> Played<Self> {
        Ok(())
    }

    fn unpin(&mut self, _: Name) -> Played<Self> {
        Ok(())
    }

    fn on_death(&mut self, _: Name) -> Played<Self> {
        Err(Unsayable)
    }

    fn order(&mut self, _: Order) -> Played<Self> {
        Err(Unsayable)
    }

    fn stack_word(&mut self, _: Name, _: Option<u32>, _: StackWord) -> Played<Self> {
        Err(Unsayable)
    }

    fn thread_step(&mut self, _: ThreadStep) -> Played<Self> {
        Err(Unsayable)
    }
}

fn local(name: Name) -> String {
    format!("v{}", name.0)
}

fn value(value: Operand) -> String {
    match value {
        Operand::Name(name) => local(name),
        Operand::Atom(atom) if atom != 0 => atom.to_string(),
        _ => "nil".into(),
    }
}
