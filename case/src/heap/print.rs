//! Writing `.heap` text.

use std::fmt::{self, Display, Formatter};

use gcdiff_naive::Kind;

use super::{Datum, HeapCase, Step};
use crate::syntax::SHORTEST_RUN;

pub fn keyword(kind: Kind) -> &'static str {
    match kind {
        Kind::Chunk => "chunk",
        Kind::Raw => "raw",
        Kind::Pair => "pair",
    }
}

impl HeapCase {
    fn write_values(&self, f: &mut Formatter, values: &[Datum], holder: Kind) -> fmt::Result {
        for run in values.chunk_by(PartialEq::eq) {
            let (written, repeats) =
                if run.len() < SHORTEST_RUN { (run, None) } else { (&run[..1], Some(run.len())) };
            for &datum in written {
                match datum {
                    Datum::Atom(bits) if holder == Kind::Raw && !(0..256).contains(&bits) => {
                        write!(f, " {bits:#x}")
                    }
                    Datum::Atom(value) => write!(f, " {value}"),
                    Datum::Ref(id) => write!(f, " {}", self.name(id)),
                    Datum::AddressOf(id, 0) => write!(f, " &{}", self.name(id)),
                    Datum::AddressOf(id, offset) => write!(f, " &{}{offset:+}", self.name(id)),
                }?;
            }
            repeats.map_or(Ok(()), |count| write!(f, "*{count}"))?;
        }
        writeln!(f)
    }
}

impl Display for HeapCase {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(f, "heap 1")?;
        for (setting, value) in self.settings.stated() {
            writeln!(f, "{} {value}", setting.keyword())?;
        }
        f.write_str("roots")?;
        self.write_values(f, &self.roots, Kind::Chunk)?;
        self.steps.iter().try_for_each(|&step| match step {
            Step::New(id) => {
                let kind = self.objects[id.index()].kind;
                write!(f, "{} = {}", self.name(id), keyword(kind))?;
                self.write_values(f, self.fields_of(id), kind)
            }
            Step::Set { object, field, value } => {
                write!(f, "set {} {field}", self.name(object))?;
                self.write_values(f, &[value], self.objects[object.index()].kind)
            }
            Step::Root { slot, value } => {
                write!(f, "root {slot}")?;
                self.write_values(f, &[value], Kind::Chunk)
            }
            Step::Work(amount) => writeln!(f, "step {amount}"),
            Step::Collect => writeln!(f, "collect"),
        })
    }
}
