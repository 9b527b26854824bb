//! Whether a subject can represent a case, and the nearest case that it can.

use gcdiff_naive::{Kind, ObjectId};

use super::Policy;
use super::heap::{Builder, Datum, HeapCase, Setting, Step};
use crate::subject::Abilities;

/// What a subject lacks for a case.
enum Lack {
    Raw(ObjectId),
    Length(ObjectId, usize),
    Width(i64),
}

/// Says why the subject cannot represent the case, if it cannot, and in which step.
/// The initial roots are in none.
pub(crate) fn misfit(heap: &HeapCase, subject: &Abilities) -> Option<(Option<usize>, String)> {
    let name = &subject.name;
    let (step, lack) = lack(heap, subject)?;
    let cause = match lack {
        Lack::Raw(id) => format!("`{}` is a raw chunk, and {name} has none", heap.name(id)),
        Lack::Length(id, longest) => {
            let len = heap.objects[id.index()].len();
            format!(
                "`{}` has {len} fields, and a chunk of {name} has at most {longest} here",
                heap.name(id)
            )
        }
        Lack::Width(atom) => {
            format!("the atom {atom} is too wide for the {} bits of {name}", subject.atom_bits)
        }
    };
    Some((step, cause))
}

fn lack(heap: &HeapCase, subject: &Abilities) -> Option<(Option<usize>, Lack)> {
    let atoms = subject.atoms();
    let too_wide = |datum: &Datum| match *datum {
        Datum::Atom(atom) if !atoms.contains(&atom) => Some(Lack::Width(atom)),
        _ => None,
    };
    let longest = subject.max_len.min(heap.settings.max_size());
    let in_step = |step: &Step| match *step {
        Step::New(id) => {
            let object = heap.objects[id.index()];
            match subject.kind_for(object.kind) {
                Kind::Raw if !subject.raw => Some(Lack::Raw(id)),
                Kind::Raw | Kind::Chunk if object.len() > longest => {
                    Some(Lack::Length(id, longest))
                }
                Kind::Raw => None,
                Kind::Chunk | Kind::Pair => heap.fields_of(id).iter().find_map(too_wide),
            }
        }
        Step::Set { object, .. } if heap.objects[object.index()].kind == Kind::Raw => None,
        Step::Set { value, .. } | Step::Root { value, .. } => too_wide(&value),
        Step::Work(_) | Step::Collect => None,
    };
    let in_roots = heap.roots.iter().find_map(too_wide).map(|lack| (None, lack));
    in_roots.or_else(|| {
        heap.steps.iter().enumerate().find_map(|(index, step)| Some((Some(index), in_step(step)?)))
    })
}

/// The nearest case that the subject can represent, or `None` if that is this one.
pub(crate) fn fitted(heap: &HeapCase, subject: &Abilities) -> Option<HeapCase> {
    let depth = subject.max_depth.filter(|&depth| heap.objects.len() > depth);
    let most_references = subject.most_references();
    let may_crowd = heap.cell_count() + heap.steps.len() > most_references;
    if depth.is_none() && !may_crowd {
        lack(heap, subject)?;
    }
    let atoms = subject.atoms();
    let kind_of = |id: ObjectId| match heap.objects[id.index()].kind {
        Kind::Raw if !subject.raw => Kind::Chunk,
        Kind::Pair if !subject.pairs && subject.max_len < 2 => Kind::Chunk,
        kind => kind,
    };
    // No path is longer than the objects that hold pointers, plus the one that ends it.
    let mut parents_left = depth.map_or(usize::MAX, |depth| depth.saturating_sub(1));
    let mut is_parent = vec![false; heap.objects.len()];
    // A reference that is overwritten later still counts, which errs on the safe side.
    let mut references = vec![0usize; if may_crowd { heap.objects.len() } else { 0 }];
    let mut is_crowded = |id: ObjectId| {
        references
            .get_mut(id.index())
            .is_some_and(|count| (*count += 1, *count > most_references).1)
    };
    let mut fit = |datum: Datum, holder: Option<ObjectId>| match (datum, holder) {
        (_, Some(holder)) if kind_of(holder) == Kind::Raw => datum,
        (Datum::Atom(atom), _) => Datum::Atom(atom.clamp(*atoms.start(), *atoms.end())),
        (Datum::AddressOf(..), _) => Datum::ZERO,
        (Datum::Ref(id), _) if is_crowded(id) => Datum::ZERO,
        (Datum::Ref(_), Some(holder)) if !is_parent[holder.index()] => {
            let Some(left) = parents_left.checked_sub(1) else { return Datum::ZERO };
            (parents_left, is_parent[holder.index()]) = (left, true);
            datum
        }
        (Datum::Ref(_), _) => datum,
    };
    let mut settings = heap.settings;
    if !subject.pairs {
        settings.set(Setting::MaxSize, settings.get(Setting::MaxSize).map(|size| size.max(2)));
    }
    let mut builder = Builder::new(
        settings,
        heap.roots.iter().map(|&root| fit(root, None)).collect(),
        Policy::Repair,
    );
    for &step in &heap.steps {
        match step {
            Step::New(id) => {
                let longest = if kind_of(id) == Kind::Pair { 2 } else { subject.max_len };
                let fields =
                    heap.fields_of(id).iter().take(longest).map(|&datum| fit(datum, Some(id)));
                // A repair would turn a reference to a freed object into one more to another.
                let fields: Vec<Datum> = fields
                    .map(|datum| {
                        datum.renamed(|id| (!(may_crowd && builder.is_freed(id))).then_some(id))
                    })
                    .collect();
                builder.object(kind_of(id), fields);
            }
            // Cutting edges can free the object early, and a repair would store into another.
            Step::Set { object, .. } if builder.is_freed(object) => {}
            Step::Set { value, .. } | Step::Root { value, .. }
                if may_crowd && value.object().is_some_and(|id| builder.is_freed(id)) => {}
            Step::Set { object, field, value } => {
                builder.step(Step::Set { object, field, value: fit(value, Some(object)) })
            }
            Step::Root { slot, value } => {
                builder.step(Step::Root { slot, value: fit(value, None) })
            }
            Step::Work(_) | Step::Collect => builder.step(step),
        }
    }
    builder.finish().ok()
}
