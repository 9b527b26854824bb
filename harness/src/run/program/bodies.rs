//! Playing a finalizer's body, inside whatever call the subject runs it in.

use std::ops::Range;

use gcdiff_naive::{Finalizer, ObjectId, Oracle, Strength, Value};

use super::ProgramPlayer;
use super::hosting::Hosting;
use crate::case::program::{
    Constructor, Cursor, Fields, Name, Operand, Pause, Place, Played, Player, StackWord, Statement,
    end_of, object_of,
};
use crate::check::flaw::{Checked, Site};
use crate::check::graph::Route;
use crate::run::operations::Run;
use crate::subject::host::{self, Answers};
use crate::subject::{Collector, Entry, Instance, Phase, Slot, Stored};

/// Bodies are played this deep inside one another. A deeper finalizer is judged, and its body skipped.
pub(super) const DEEPEST: usize = 8;
/// So many fields of a dying object are read before its body.
const CHECKED_FIELDS: usize = 4;

#[derive(Clone, Copy)]
pub(super) enum Body {
    /// The block that the statement at this index opens.
    Block(usize),
    /// What `finalize` does, on a subject that has no queue.
    Save(Option<Name>),
}

impl ProgramPlayer<'_> {
    /// After the program's names come a `self` for each depth, and the root that gets a dying object.
    pub(super) fn own_name(&self, depth: usize) -> Name {
        Name((self.program.name_count + depth) as u32)
    }

    /// Returns whether the finalizer is to raise.
    pub(super) fn finalizing(
        &mut self,
        run: &mut Run,
        id: ObjectId,
        lent: &mut dyn Collector,
    ) -> bool {
        if self.hosting.flaw.is_some() {
            return false;
        }
        let heartbeat = run.driver.heap.heartbeat;
        let (phase, moment) = (heartbeat.read().phase(), self.moment);
        heartbeat.leave();
        self.keep_answers(run, host::swap_answers(Answers::default()));
        run.driver.heap.note(|| Entry::BodyBegins(id.0));
        self.hosting.depth += 1;
        let played = Instance::while_lent(
            run,
            |run| &mut run.driver.heap,
            lent,
            |run| self.finalize(run, id, phase),
        );
        self.hosting.depth -= 1;
        let raises = played.as_ref().is_ok_and(|&raises| raises);
        self.hosting.flaw = played.err();
        if self.hosting.flaw.is_none() {
            self.moment.statement = moment.statement;
            heartbeat.reach(self.moment);
            host::swap_answers(self.next_answers(run));
            run.driver.heap.note(|| Entry::BodyEnds { raises });
        }
        heartbeat.enter(phase);
        raises
    }

    fn finalize(&mut self, run: &mut Run, id: ObjectId, phase: Phase) -> Checked<bool> {
        self.judge_finalizer(run, id.0.into(), phase)?;
        let body = self.bodies.remove(&id).unwrap_or(Body::Save(None));

        let dying = run.root(self.own_name(DEEPEST).index());
        let may_revive = run.driver.abilities.inside.may_revive;
        self.survey.body(self.hosting.depth, may_revive, phase);
        if self.hosting.depth > DEEPEST {
            run.driver.heap.clear(dying);
            return Ok(false);
        }
        self.note_drops(run, phase)?;
        let own = self.own_name(self.hosting.depth - 1);
        if may_revive {
            run.oracle.assess();
            let root = run.root(own.index());
            run.reader(&self.origins, phase).read(
                Slot::Root(dying),
                root,
                Site::Root(own.index()),
                Value::Ref(id),
                Route::Revived,
            )?;
            run.oracle.set_root(own.index(), Value::Ref(id));
            self.routes[own.index()] = Route::Revived;
            run.driver.heap.clear(dying);
            self.check_dying(run, id, own, phase)?;
        }
        let raises = match body {
            Body::Block(start) => self.play_block(run, start, own)?,
            Body::Save(Some(name)) => self
                .play_in_body(run, &Statement::Get { name, object: own, field: 0 })
                .map(|()| false)?,
            Body::Save(None) => false,
        };
        if may_revive {
            self.as_own_work(|player| {
                player.assign(run, own, Value::Atom(0), Stored::Atom(0), Route::Strong)
            })?;
        }
        Ok(raises)
    }

    fn check_dying(&mut self, run: &mut Run, id: ObjectId, own: Name, phase: Phase) -> Checked {
        let (root, register) = (run.root(own.index()), self.register(run));
        for field in 0..run.oracle.object(id).len.min(CHECKED_FIELDS) {
            if !self.hosting.is_writing(id, &(field..field + 1)) {
                let value = run.oracle.fields(id)[field];
                run.reader(&self.origins, phase).read(
                    Slot::Field(root, field),
                    register,
                    Site::Field(id, field),
                    value,
                    Route::Revived,
                )?;
            }
        }
        run.driver.heap.clear(register);
        Ok(())
    }

    fn play_block(&mut self, run: &mut Run, start: usize, own: Name) -> Checked<bool> {
        let statements = &self.program.statements[..end_of(&self.program.statements, start)];
        let mut cursor = Cursor::from(start + 1);
        while let Some(index) = cursor.advance(statements) {
            if statements[index] == Statement::Raise {
                return Ok(true);
            }
            self.moment.statement = index as u32;
            run.driver.heap.heartbeat.reach(self.moment);
            let mut statement = statements[index].clone();
            statement.visit_names(|name, _| *name = if *name == Name::SELF { own } else { *name });
            self.play_in_body(run, &statement)?;
        }
        Ok(false)
    }

    fn play_in_body(&mut self, run: &mut Run, statement: &Statement) -> Checked {
        // The call that has not returned may have the word in a register.
        if self.stack_words.hidden_from(Some(statement)).is_some() {
            return Ok(());
        }
        let assignments = &self.hosting.assignments;
        if let Some(&(name, old)) = assignments.iter().find(|&&(name, _)| statement.mentions(name))
        {
            let slot = Slot::Root(run.root(name.index()));
            self.read_either(
                run,
                slot,
                Site::Root(name.index()),
                [old, run.oracle.roots()[name.index()]],
            )?;
            run.driver.heap.clear(self.register(run));
            return Ok(());
        }
        let mut obstacles = Obstacles { hosting: &self.hosting, oracle: &run.oracle };
        if statement.admit(&run.oracle).is_ok() && statement.play(&mut obstacles).is_ok() {
            self.play(run, statement)?;
        }
        Ok(())
    }

    /// Reads into the register a slot that may hold either value, and says which it was if that can be told.
    pub(super) fn read_either(
        &mut self,
        run: &mut Run,
        slot: Slot,
        site: Site,
        [old, new]: [Value; 2],
    ) -> Checked<Option<Value>> {
        self.note_drops(run, Phase::Store)?;
        let register = self.register(run);
        let found = run.driver.heap.load(slot, register);
        let reader = run.reader(&self.origins, Phase::Store);
        let is_like = |value| reader.judge(found, site, value, Route::Strong).is_ok();
        let value = if is_like(old) { old } else { new };
        reader.accept(found, site, value, Route::Strong)?;
        Ok((old == new || !(is_like(old) && is_like(new))).then_some(value))
    }

    /// Whether a queue may get field 0 of this object at any time, unseen until the statement has ended.
    pub(super) fn may_be_saved(&self, run: &Run, id: ObjectId) -> bool {
        self.is_hosted
            && self.heirs.contains_key(&id)
            && run.oracle.finalizers().get(&id) == Some(&Finalizer::InDoubt)
    }
}

impl Hosting {
    fn is_writing(&self, holder: ObjectId, fields: &Range<usize>) -> bool {
        self.stores.iter().any(|store| store.holder == holder && fields.contains(&store.field))
    }
}

/// Stops at a statement that would get in the way of a call that has not returned.
struct Obstacles<'a> {
    hosting: &'a Hosting,
    oracle: &'a Oracle,
}

struct Obstacle;

impl Obstacles<'_> {
    fn unless(is_in_the_way: bool) -> Played<Self> {
        if is_in_the_way { Err(Obstacle) } else { Ok(()) }
    }

    fn fields(&self, (name, first): Place, count: u32) -> (ObjectId, Range<usize>) {
        (object_of(self.oracle, name), first as usize..(first + count) as usize)
    }

    fn write(&self, to: Place, count: u32) -> Played<Self> {
        let (holder, fields) = self.fields(to, count);
        let is_read = |(other, read): &(ObjectId, Range<usize>)| {
            *other == holder && read.start < fields.end && fields.start < read.end
        };
        Self::unless(
            self.hosting.is_writing(holder, &fields) || self.hosting.reads.iter().any(is_read),
        )
    }
}

impl Player for Obstacles<'_> {
    type Error = Obstacle;

    fn construct(&mut self, name: Name, _: Constructor, _: &Fields) -> Played<Self> {
        self.assign(name, Operand::ZERO)
    }

    fn assign(&mut self, name: Name, _: Operand) -> Played<Self> {
        Self::unless(self.hosting.names.contains(&name))
    }

    fn get(&mut self, name: Name, from: Place) -> Played<Self> {
        let (holder, fields) = self.fields(from, 1);
        Self::unless(
            self.oracle.strength(holder) != Strength::Strong
                && self.hosting.is_writing(holder, &fields),
        )?;
        self.assign(name, Operand::ZERO)
    }

    fn set(&mut self, to: Place, _: Operand) -> Played<Self> {
        self.write(to, 1)
    }

    fn copy(&mut self, to: Place, from: Place, count: u32) -> Played<Self> {
        let (source, fields) = self.fields(from, count);
        Self::unless(self.hosting.is_writing(source, &fields))?;
        self.write(to, count)
    }

    fn link(&mut self, ephemeron: Name, _: Name, _: Operand) -> Played<Self> {
        self.write((ephemeron, 0), 2)
    }

    fn pin(&mut self, _: Name) -> Played<Self> {
        Err(Obstacle)
    }

    fn stack_word(&mut self, _: Name, _: Option<u32>, _: StackWord) -> Played<Self> {
        Err(Obstacle)
    }

    fn pause(&mut self, pause: Pause) -> Played<Self> {
        Self::unless(matches!(pause, Pause::Check | Pause::Act(..)))
    }
}
