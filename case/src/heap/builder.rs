//! The only way to make a [`HeapCase`], so that every case is valid.

use std::ops::Range;

use gcdiff_naive::{Heap, Kind, ObjectId};

use super::{Datum, HeapCase, Names, Object, Policy, Setting, Settings, Step};
use crate::limits;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Problem {
    Freed(ObjectId),
    /// The object comes only after the next collection.
    TooEarly(ObjectId),
    NoField {
        object: ObjectId,
        len: usize,
    },
    NoRoot {
        roots: usize,
    },
    PairLength,
    PastMaxSize(usize),
    PointerInRaw(ObjectId),
    AddressOutsideRaw(ObjectId),
    TooMuchWork,
}

/// A problem, and the step that has it. `None` is the initial roots.
#[derive(Clone, Copy, Debug)]
pub struct Invalid {
    pub step: Option<usize>,
    pub problem: Problem,
}

pub struct Builder {
    case: HeapCase,
    policy: Policy,
    /// The steps before this have been validated.
    validated: usize,
    /// The steps before this have been applied to `model`. A case with one collection never is.
    modelled: usize,
    model: Heap,
    collections: u32,
    pauses: usize,
    held_cells: usize,
    peak_cells: usize,
    invalid: Option<Invalid>,
}

impl Builder {
    pub fn new(settings: Settings, roots: Vec<Datum>, policy: Policy) -> Self {
        let objects = Vec::with_capacity(16);
        let fields = Vec::with_capacity(48);
        let steps = Vec::with_capacity(24);
        Self {
            held_cells: roots.len(),
            case: HeapCase { settings, roots, objects, fields, steps, names: Names::default() },
            policy,
            validated: 0,
            modelled: 0,
            model: Heap::default(),
            collections: 0,
            pauses: 0,
            peak_cells: 0,
            invalid: None,
        }
    }

    /// The case so far.
    pub fn case(&self) -> &HeapCase {
        &self.case
    }

    pub fn object(&mut self, kind: Kind, fields: impl IntoIterator<Item = Datum>) -> ObjectId {
        let case = &mut self.case;
        let id = ObjectId(case.objects.len() as u32);
        let first_field = case.fields.len();
        case.fields.extend(fields);
        if kind == Kind::Pair && self.policy == Policy::Repair {
            case.fields.resize(first_field + 2, Datum::ZERO);
        }
        let len = case.fields.len() - first_field;
        case.objects.push(Object {
            kind,
            first_field: first_field as u32,
            len: len as u32,
            freed_by: None,
        });
        case.steps.push(Step::New(id));
        self.held_cells += len + 1;
        id
    }

    /// Adds any step but [`Step::New`], which comes from [`Builder::object`].
    pub fn step(&mut self, step: Step) {
        debug_assert!(!matches!(step, Step::New(_)), "an object needs its fields");
        self.case.steps.push(step);
        self.pauses += usize::from(matches!(step, Step::Work(_) | Step::Collect));
        if step == Step::Collect && self.invalid.is_none() {
            self.catch_up();
            self.invalid = self.validate().err();
        }
    }

    /// The heap as the latest collection left it.
    pub fn survivors(&mut self) -> &Heap {
        self.catch_up();
        &self.model
    }

    pub fn is_freed(&mut self, id: ObjectId) -> bool {
        self.catch_up();
        self.case.objects.get(id.index()).is_some_and(|object| object.freed_by.is_some())
    }

    pub fn finish(mut self) -> Result<HeapCase, Invalid> {
        if self.case.steps.last() != Some(&Step::Collect) {
            self.step(Step::Collect);
        }
        if self.modelled == self.validated {
            let last = self.collections.checked_sub(1);
            self.case
                .objects
                .iter_mut()
                .filter(|object| object.freed_by == last)
                .for_each(|object| object.freed_by = None);
        }
        self.invalid.map_or(Ok(self.case), Err)
    }

    /// Runs the validated steps on the model, to learn what their collection frees.
    fn catch_up(&mut self) {
        if self.modelled == self.validated {
            return;
        }
        let case = &mut self.case;
        let model = &mut self.model;
        if self.modelled == 0 {
            *model = Heap::new(case.roots.len());
            case.roots
                .iter()
                .enumerate()
                .for_each(|(slot, datum)| model.set_root(slot, datum.value()));
        }
        let steps = &case.steps[self.modelled..self.validated];
        for step in steps {
            if let Step::New(id) = *step {
                model.allocate(
                    case.objects[id.index()].kind,
                    case.fields_of(id).iter().map(|datum| datum.value()),
                );
            }
        }
        for step in steps {
            match step {
                Step::Set { object, field, value: datum } => {
                    model.set_field(*object, *field as usize, datum.value())
                }
                Step::Root { slot, value: datum } => model.set_root(*slot as usize, datum.value()),
                _ => {}
            }
        }
        let held = model.objects().to_vec();
        model.collect();
        for dead in held.iter().filter(|object| !model.contains(object.id)) {
            case.objects[dead.id.index()].freed_by = Some(self.collections);
            self.held_cells -= dead.len + 1;
        }
        self.collections += 1;
        self.modelled = self.validated;
    }

    /// Validates the steps since the previous collection, now that all their objects are known.
    fn validate(&mut self) -> Result<(), Invalid> {
        if self.validated == 0 {
            for slot in 0..self.case.roots.len() {
                let checked = self.datum(self.case.roots[slot], Kind::Chunk);
                self.case.roots[slot] =
                    checked.map_err(|problem| Invalid { step: None, problem })?;
            }
        }
        let mut kept = self.validated;
        for index in self.validated..self.case.steps.len() {
            let checked = self.validate_step(self.case.steps[index]);
            if let Some(step) = checked.map_err(|problem| Invalid { step: Some(index), problem })? {
                self.case.steps[kept] = step;
                kept += 1;
            }
        }
        self.case.steps.truncate(kept);
        self.peak_cells = self.peak_cells.max(self.held_cells);
        if self.pauses.saturating_mul(self.peak_cells + self.case.settings.slack())
            > limits::CASE_WORK
        {
            return Err(Invalid { step: Some(kept - 1), problem: Problem::TooMuchWork });
        }
        self.validated = kept;
        Ok(())
    }

    /// Returns `None` for a step that is beyond repair.
    fn validate_step(&mut self, step: Step) -> Result<Option<Step>, Problem> {
        Ok(match step {
            Step::New(id) => {
                let object = self.case.objects[id.index()];
                if object.kind == Kind::Pair && object.len != 2 {
                    return Err(Problem::PairLength);
                }
                let max_size = self.case.settings.max_size();
                if object.kind != Kind::Pair && object.len() > max_size {
                    self.repairable(Problem::PastMaxSize(max_size))?;
                    self.case.settings.set(Setting::MaxSize, Some(object.len()));
                }
                self.validate_fields(object.fields(), object.kind)?;
                Some(step)
            }
            Step::Set { object, field, value } => {
                let Some(object) = self.usable(object)? else { return Ok(None) };
                let Object { kind, len, .. } = self.case.objects[object.index()];
                if field >= len {
                    self.repairable(Problem::NoField { object, len: len as usize })?;
                }
                let value = self.datum(value, kind)?;
                field.checked_rem(len).map(|field| Step::Set { object, field, value })
            }
            Step::Root { slot, value } => {
                let roots = self.case.roots.len();
                if slot as usize >= roots {
                    self.repairable(Problem::NoRoot { roots })?;
                }
                Some(Step::Root {
                    slot: slot % roots as u32,
                    value: self.datum(value, Kind::Chunk)?,
                })
            }
            Step::Work(_) | Step::Collect => Some(step),
        })
    }

    fn validate_fields(&mut self, fields: Range<usize>, kind: Kind) -> Result<(), Problem> {
        for index in fields {
            self.case.fields[index] = self.datum(self.case.fields[index], kind)?;
        }
        Ok(())
    }

    #[inline]
    fn datum(&self, datum: Datum, holder: Kind) -> Result<Datum, Problem> {
        let (id, datum) = match (datum, holder) {
            (Datum::Atom(_), _) => return Ok(datum),
            (Datum::Ref(id), Kind::Raw) => {
                (id, self.repairable(Problem::PointerInRaw(id)).map(|()| Datum::AddressOf(id, 0))?)
            }
            (Datum::AddressOf(id, _), Kind::Chunk | Kind::Pair) => {
                (id, self.repairable(Problem::AddressOutsideRaw(id)).map(|()| Datum::Ref(id))?)
            }
            (Datum::Ref(id) | Datum::AddressOf(id, _), _) => (id, datum),
        };
        let usable = self.usable(id)?;
        Ok(datum.renamed(|_| usable))
    }

    /// The object, or when repairing, another in its place if there is any.
    #[inline]
    fn usable(&self, id: ObjectId) -> Result<Option<ObjectId>, Problem> {
        let objects = &self.case.objects;
        match objects.get(id.index()) {
            Some(object) if object.freed_by.is_none() => return Ok(Some(id)),
            Some(_) => self.repairable(Problem::Freed(id))?,
            None => self.repairable(Problem::TooEarly(id))?,
        }
        let wrapped = id.0.checked_rem(objects.len() as u32).map(ObjectId);
        let survivors = self.model.objects();
        let survivor = || id.index().checked_rem(survivors.len()).map(|index| survivors[index].id);
        Ok(wrapped.filter(|id| objects[id.index()].freed_by.is_none()).or_else(survivor))
    }

    fn repairable(&self, problem: Problem) -> Result<(), Problem> {
        if self.policy == Policy::Repair { Ok(()) } else { Err(problem) }
    }
}
