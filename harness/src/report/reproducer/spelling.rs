//! Calls, and the answers that were due, as the C of a reproducer spells them.

use std::collections::HashMap;

use gcdiff_naive::{Kind, Strength};

use super::steps::{Step, Variable};
use crate::subject::host::Answers;
use crate::subject::{Call, Choice, Command, Due, Root, Shape, Slot, Stored, Wait, Word};

/// A smaller identity is a number that the subject gave out, and may be any other atom too.
const LEAST_ADDRESS: i64 = 1 << 32;

#[derive(Default)]
pub(super) struct Spelling {
    pub(super) is_by_root: bool,
    pub(super) is_hosted: bool,
    pub(super) is_single_use: bool,
    /// Whether the calls that may collect must move words into the registers.
    pub(super) scans_stack: bool,
    /// That of the calls at hand, in a program with threads.
    pub(super) thread: Option<u32>,
    /// Words that will differ in another process, each with its place in `address`.
    pub(super) addresses: HashMap<i64, usize>,
}

impl Spelling {
    /// Each choice is assumed to be the same again, as the later calls depend on it.
    pub(super) fn step(&mut self, step: &Step) -> String {
        let mut code = match (step.call, step.choice) {
            (Call::Create { capacity, roots }, _) if step.gave_up => {
                format!("gc->create({capacity}, {})", roots.len())
            }
            (Call::Setting(number, value), _) => {
                format!("settings[{number}] = {}", self.word(value))
            }
            (Call::Unplayed, _) => "assume(unplayed--)".into(),
            (Call::Measure, _) => "earlier = measured, measured = out".into(),
            (Call::Create { capacity, roots }, _) => {
                format!("expect(heap = gc->create({capacity}, {}))", roots.len())
            }
            (Call::Allocate { into: Root(into), shape, form }, choice) => {
                let not = if choice.is_some() { "!" } else { "" };
                match form {
                    Some(form) => {
                        format!(
                            "assume({not}{}(heap, {into}, {form}, {}))",
                            self.pausing("alloc_form"),
                            shape.len
                        )
                    }
                    None => format!("assume({not}alloc({into}, {}, {}))", kind(shape), shape.len),
                }
            }
            (Call::Load { from, into: Root(into) }, choice) => {
                let load = format!("load({}, {into})", slot(from));
                match choice {
                    Some(Choice::Link(Some(atom))) => {
                        format!("assume(!{load}.identity && found.atom == {})", self.word(atom))
                    }
                    Some(Choice::Length(len)) => {
                        format!("assume({load}.identity && found.len == {len})")
                    }
                    Some(_) => format!("assume({load}.identity)"),
                    None => load,
                }
            }
            (Call::Scan { object: Root(object), first, end, atom, into: Root(into) }, _) => {
                format!("scan({object}, {first}, {end}, {}, {into})", self.word(atom))
            }
            (Call::NextFinalized { into: Root(into) }, Some(Choice::Finalized(id))) => {
                format!("assume(finalized({into}) == {})", id as i64)
            }
            (Call::NextFinalized { into: Root(into) }, _) => {
                format!("assume(finalized({into}) == -1)")
            }
            (Call::Used, _) => "gc->used(heap)".into(),
            (
                Call::Address { word: Word { root: Root(root), field, berth }, bytes, is_laid },
                choice,
            ) => {
                let not = if choice.is_some() { "!" } else { "" };
                let (berth, field, is_laid) =
                    (berth.index(), field_or_none(field), u8::from(is_laid));
                format!(
                    "assume({not}take_word({berth}, {root}, {field}, {}, {is_laid}))",
                    self.word(bytes)
                )
            }
            (Call::Lay(berth), _) => format!("lay_word({})", berth.index()),
            (Call::Adopt(Word { root: Root(root), field, berth }), _) => {
                format!("adopt_word({}, {root}, {})", berth.index(), field_or_none(field))
            }
            (Call::Empty(berth), _) => format!("words[{}] = 0", berth.index()),
            (Call::Attach { roots }, _) => {
                format!("expect(heap = gc->attach(first_heap, {roots}))")
            }
            (Call::Safepoint, _) => "safepoint()".into(),
            (Call::Blocking(Wait::Pause), _) => "blocked(let_others_run, 0)".into(),
            (Call::Blocking(Wait::PauseAndDetach), _) => "blocked(detach_later, 0)".into(),
            (Call::Blocking(Wait::Join(thread)), _) => format!("blocked(join, {thread})"),
            (Call::Spawn(thread), _) => format!("spawn({thread})"),
            (Call::Statement(number), _) => format!("statement({number})"),
            (Call::Pause, _) => "scheduler->pause()".into(),
            (Call::Destroy, _) if self.thread > Some(0) => "gc->detach(heap)".into(),
            (Call::Destroy, _) if self.is_single_use => "(void)heap".into(),
            (Call::Destroy, _) if self.is_hosted => {
                "is_ending = 1, gc->destroy(heap), is_ending = 0".into()
            }
            (Call::Destroy, _) => "gc->destroy(heap)".into(),
            (Call::Command(command), _) => self.command(command),
        };
        match step.kept_as {
            Some(Variable::Watched) => code += ", watched = found.identity, was_reported = 0",
            Some(variable) => code += &format!(", {} = found", variable.name()),
            None => {}
        }
        if let Some((word @ LEAST_ADDRESS.., offset)) = step.address
            && !self.addresses.contains_key(&word)
        {
            code += &format!(", address[{}] = found.identity + {offset}", self.addresses.len());
            self.addresses.insert(word, self.addresses.len());
        }
        if step.is_hosted() {
            let bodies = step.bodies.map_or("played".into(), |bodies| bodies.to_string());
            code = format!(
                "INSIDE({}, {bodies}, {}, {code})",
                answers(step.answers),
                u8::from(step.gave_up)
            );
        }
        if let (Some(0), Call::Create { .. }) = (self.thread, step.call) {
            code += ", first_heap = heap";
        }
        let turns: String =
            step.turns.iter().flatten().map(|turn| format!("in_turn({turn}), ")).collect();
        turns + &code + ";"
    }

    /// A function of the table that may collect.
    fn pausing(&self, function: &str) -> String {
        if self.scans_stack { format!("WITH_WORDS({function})") } else { format!("gc->{function}") }
    }

    fn pause(&self, function: &str, arguments: &str) -> String {
        let progress = if self.thread.is_some() { ", progress()" } else { "" };
        format!("{}(heap{arguments}){progress}", self.pausing(function))
    }

    fn command(&self, command: Command) -> String {
        let object = |Root(root)| {
            if self.is_by_root { root.to_string() } else { format!("object({root}).ref") }
        };
        let place = |holder, field| match self.is_by_root {
            true => format!("(gcdiff_slot){{{}, {field}}}", object(holder)),
            false => format!("{}, {field}", object(holder)),
        };
        let no_object = if self.is_by_root { "GCDIFF_NONE" } else { "0" };
        match command {
            Command::Store { to, value } => format!("store({}, {})", slot(to), self.value(value)),
            Command::Collect => self.pause("collect", ""),
            Command::Minor => self.pause("minor", ""),
            Command::Step(amount) => self.pause("step", &format!(", {amount}")),
            Command::Act(action, held) => {
                self.pause("act", &format!(", {action}, {}", held.map_or(no_object.into(), object)))
            }
            Command::Copy { to, to_field, from, from_field, count } => format!(
                "gc->copy(heap, {}, {}, {count})",
                place(to, to_field),
                place(from, from_field)
            ),
            Command::Pin(root) => format!("gc->pin(heap, {}, 1)", object(root)),
            Command::Unpin(root) => format!("gc->pin(heap, {}, 0)", object(root)),
            Command::SetEphemeron { ephemeron, key, value } => format!(
                "gc->set_ephemeron(heap, {}, {}, {})",
                object(ephemeron),
                object(key),
                self.value(value)
            ),
            Command::OnDeath { object: root, id, dying: Root(dying) } => {
                format!("gc->on_death(heap, {}, {}, self = {dying})", object(root), id as u32)
            }
            Command::AddFinalizer { object: root, id } => {
                format!("gc->finalize(heap, {}, {id})", object(root))
            }
        }
    }

    /// The check after the last call, unless that has its own.
    pub(super) fn check(&self, due: Due, last: Option<Call>) -> Option<String> {
        let holds = match due {
            Due::Addresses | Due::Once => return None,
            Due::Atom(_) if matches!(last, Some(Call::Scan { .. })) => return None,
            // A finalizer that the failing run did not see is another answer too.
            Due::OtherChoice if self.is_hosted => {
                "unplayed || !\"one of the answers above to be another\"".into()
            }
            Due::OtherChoice => "!\"one of the answers above to be another\"".into(),
            Due::Atom(atom) => format!("!found.identity && found.atom == {}", self.word(atom)),
            Due::Object { shape, is_in_doubt } => {
                let otherwise = if is_in_doubt { "found.atom == 0" } else { "0" };
                format!(
                    "found.identity ? found.kind == {} && found.len == {} : {otherwise}",
                    kind(shape),
                    shape.len
                )
            }
            Due::SameIdentity(_) => "first.identity == second.identity".into(),
            Due::Distinct(..) => "first.identity != second.identity".into(),
            Due::Ascending(..) => "first.identity < second.identity".into(),
            Due::Used(least, most) if least == most => format!("gc->used(heap) == {least}"),
            Due::Used(0, most) => format!("gc->used(heap) <= {most}"),
            Due::Used(least, _) => format!("gc->used(heap) >= {least}"),
            Due::Reported { is_live, .. } => format!("was_reported == {}", u8::from(is_live)),
            Due::AllBack => "out == 0".into(),
            Due::Level => "measured <= earlier".into(),
            Due::Forwarded(_) => "second.identity == watched".into(),
        };
        Some(format!("expect({holds});"))
    }

    fn value(&self, value: Stored) -> String {
        match value {
            Stored::Atom(atom) => format!("atom({})", self.word(atom)),
            Stored::Object(Root(root)) => format!("object({root})"),
        }
    }

    fn word(&self, word: i64) -> String {
        match self.addresses.get(&word) {
            Some(place) => format!("address[{place}]"),
            None if word == i64::MIN => "INT64_MIN".into(),
            None => word.to_string(),
        }
    }
}

pub(super) fn answers(Answers { collect_at, fail_at, keeps_failing }: Answers) -> String {
    format!("answer({collect_at}, {fail_at}, {})", u8::from(keeps_failing))
}

fn field_or_none(field: Option<usize>) -> String {
    field.map_or("GCDIFF_NONE".into(), |field| field.to_string())
}

fn slot(slot: Slot) -> String {
    match slot {
        Slot::Root(Root(root)) => format!("{root}, ROOT"),
        Slot::Field(Root(root), field) => format!("{root}, {field}"),
    }
}

fn kind(Shape { kind, strength, .. }: Shape) -> &'static str {
    match (kind, strength) {
        (Kind::Raw, _) => "GCDIFF_RAW",
        (Kind::Pair, _) => "GCDIFF_PAIR",
        (_, Strength::Weak) => "GCDIFF_WEAK",
        (_, Strength::Ephemeron) => "GCDIFF_EPHEMERON",
        _ => "GCDIFF_CHUNK",
    }
}
