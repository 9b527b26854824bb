//! From a case back to a sketch, folding regular fields into runs and regular objects into repeats.

use gcdiff_naive::ObjectId;

use super::sketch::{Op, Run, Sketch};
use super::{Datum, HeapCase, Step};

/// Longer periods are rare in generated cases, and cost time to look for.
const PERIODS: usize = 4;
/// A repeat or run must stand for at least this many objects or values. Short ones stay spelled
/// out, where a mutation can change each on its own.
const SHORTEST_FOLD: usize = 8;

impl From<&HeapCase> for Sketch {
    fn from(case: &HeapCase) -> Self {
        let mut ops = Vec::with_capacity(64);
        ops.extend(
            case.settings.stated().map(|(setting, value)| Op::Setting(setting, value as u32)),
        );
        push_values(&mut ops, &case.roots, &case.roots);
        for steps in case.steps.chunk_by(|a, b| matches!((a, b), (Step::New(_), Step::New(_)))) {
            match steps[0] {
                Step::New(first) => {
                    push_objects(&mut ops, case, first.index(), first.index() + steps.len())
                }
                step => ops.push(Op::Step(step)),
            }
        }
        Self(ops)
    }
}

fn push_objects(ops: &mut Vec<Op>, case: &HeapCase, mut next: usize, end: usize) {
    let fields = |index: usize| case.fields_of(ObjectId(index as u32));
    while next < end {
        let repeats = (1..=PERIODS).map(|period| (period, copies(case, next, end, period)));
        let (period, copies) =
            repeats.into_iter().find(|&(_, copies)| copies >= SHORTEST_FOLD).unwrap_or((1, 0));
        for index in next..next + period {
            ops.push(Op::Object(case.objects[index].kind));
            push_values(
                ops,
                fields(index),
                fields(if copies > 0 { index + period } else { index }),
            );
        }
        if copies > 0 {
            ops.push(Op::Repeat { period: period as u8, copies: copies as u32 });
        }
        next += period * (copies + 1);
    }
}

/// How many shifted copies of the `period` objects from `first` follow them before `end`.
fn copies(case: &HeapCase, first: usize, end: usize, period: usize) -> usize {
    if end - first < period * (SHORTEST_FOLD + 1) {
        return 0;
    }
    let fields = |index: usize| case.fields_of(ObjectId(index as u32));
    let is_copy = |index: usize| {
        let copy = (index - first) / period;
        let original = first + (index - first) % period;
        let model = case.objects[original];
        let object = case.objects[index];
        let mut values = fields(original).iter().zip(fields(original + period)).zip(fields(index));
        (model.kind, model.len) == (object.kind, object.len)
            && values.all(|((&a, &b), &value)| {
                a.advanced(distance(a, b).wrapping_mul(copy as i64)) == value
            })
    };
    (first + period..end).take_while(|&index| is_copy(index)).count() / period
}

/// `copy` holds what `values` become in the next copy of their object.
fn push_values(ops: &mut Vec<Op>, values: &[Datum], copy: &[Datum]) {
    let mut start = 0;
    while let Some(&first) = values.get(start) {
        let shift = distance(first, copy[start]);
        let stride = values.get(start + 1).map_or(0, |&second| distance(first, second));
        let continues = |&index: &usize| {
            let expected = first.advanced(stride.wrapping_mul((index - start) as i64));
            values[index] == expected && copy[index] == expected.advanced(shift)
        };
        let run = match (start..values.len()).take_while(continues).count() {
            count @ SHORTEST_FOLD.. => Run { first, count: count as u32, stride, shift },
            _ => Run { shift, ..Run::single(first) },
        };
        ops.push(Op::Values(run));
        start += run.count as usize;
    }
}

/// What [`Datum::advanced`] needs to get from one to the other, if anything can.
fn distance(from: Datum, to: Datum) -> i64 {
    let number = |datum: Datum| match datum {
        Datum::Atom(value) => value,
        Datum::Ref(id) | Datum::AddressOf(id, _) => id.0.into(),
    };
    number(to).wrapping_sub(number(from))
}
