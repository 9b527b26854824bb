//! A sequence as text.

use std::fmt::{self, Display, Formatter};

use super::{Call, KEYWORD, Sequence, Step, VERSION};

impl Display for Sequence {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(f, "{KEYWORD} {VERSION}")?;
        self.modules.iter().try_for_each(|module| writeln!(f, "module {module}"))?;
        writeln!(f, "for {}", self.purpose.name())?;
        for (keyword, number) in [("size", self.size), ("turns", self.turns)] {
            if number != 1 {
                writeln!(f, "{keyword} {number}")?;
            }
        }
        if !self.methods.is_empty() {
            writeln!(f, "methods {}", self.methods.join(" "))?;
        }
        self.steps.iter().try_for_each(|step| writeln!(f, "{step}"))
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        if let Some(variable) = self.target() {
            write!(f, "{} = ", variable.letter())?;
        }
        match self {
            Self::Make(_, code) => write!(f, "make {code}"),
            Self::Call(_, Call { builtin, code }) => write!(f, "call {builtin} {code}"),
            Self::Fill(Call { builtin, code }) => write!(f, "fill {builtin} {code}"),
            Self::Change(code) => write!(f, "change {code}"),
            Self::Hook(count, body) => {
                writeln!(f, "hook {count}")?;
                body.iter().try_for_each(|step| writeln!(f, "  {step}"))?;
                f.write_str("end")
            }
            Self::Stress(None) => f.write_str("stress"),
            Self::Stress(Some(count)) => write!(f, "stress {count}"),
            Self::Act(act) => f.write_str(act.name()),
            Self::Tie(variable) => write!(f, "tie {}", variable.letter()),
            Self::Drop(variable) => write!(f, "drop {}", variable.letter()),
            Self::Show(variable) => write!(f, "show {}", variable.letter()),
        }
    }
}
