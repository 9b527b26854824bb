//! Edits that take statements out of a program, or make them plainer.

use super::{SHORT, Shrinker};
use crate::case::program::{
    Access, Constructor, Extent, Name, Operand, Program, Spot, Statement, Version, end_of,
};

/// The longest block that is folded into a `repeat`.
const LONGEST_PERIOD: usize = 6;

impl Shrinker<'_, Program> {
    /// Ever narrower ranges, from the end. A loop's own lines go only with its whole body.
    pub(super) fn leave_out_ranges(&mut self) {
        let mut width = self.len().next_power_of_two();
        while width >= 1 {
            let mut end = self.len();
            while end > 0 {
                let start = end.saturating_sub(width);
                self.keeps(|statements| {
                    let lines_of_loops =
                        statements.drain(start..end).filter(Statement::is_edge_of_block);
                    let kept: Vec<Statement> = lines_of_loops.collect();
                    statements.splice(start..start, kept);
                    remove_empty_loops(statements);
                });
                // Narrow ranges are tried at every place, as an idiom can start anywhere.
                end =
                    if width <= 4 && self.len() <= SHORT { end - 1 } else { start }.min(self.len());
            }
            width = if width == 4 {
                3
            } else if width == 3 {
                2
            } else {
                width / 2
            };
        }
    }

    pub(super) fn fold(&mut self) {
        for at in (0..self.len()).rev() {
            let Some(opener) =
                self.case.statements.get(at).filter(|statement| statement.opens_block())
            else {
                continue;
            };
            let is_body = matches!(opener, Statement::OnDeath(_));
            if !(is_body
                && self.keeps(|statements| _ = statements.drain(at..=end_of(statements, at))))
            {
                self.keeps(|statements| {
                    statements.remove(end_of(statements, at));
                    statements.remove(at);
                });
            }
        }
        for period in 1..=LONGEST_PERIOD {
            (0..self.len()).for_each(|at| self.fold_into_repeat(at, period));
        }
        let mut width = self.len().next_power_of_two() / 2;
        while width >= 2 {
            let stride = if self.len() <= SHORT { 1 } else { width };
            (0..self.len()).step_by(stride).for_each(|at| self.fold_into_churn(at, width));
            width = if self.len() <= SHORT && width <= 8 { width - 1 } else { width / 2 };
        }
    }

    /// Blocks that are alike but for their atoms and amounts become turns of the first.
    fn fold_into_repeat(&mut self, at: usize, period: usize) {
        let outline = |statement: &Statement| {
            let mut outline = statement.clone();
            outline.numbers().into_iter().for_each(|number| *number = 1);
            outline.map_values(|value| if value.name().is_some() { value } else { Operand::ZERO });
            outline
        };
        let Some(block) =
            self.case.statements.get(at..at + period).filter(|block| Extent::is_balanced(block))
        else {
            return;
        };
        let is_alike =
            |other: &&[Statement]| other.iter().map(outline).eq(block.iter().map(outline));
        let turns = self.case.statements[at..].chunks_exact(period).take_while(is_alike).count();
        if turns > 1 {
            self.keeps(|statements| {
                statements.splice(at + period..at + turns * period, [Statement::End]);
                statements.insert(at, Statement::Repeat(turns as u32));
            });
        }
    }

    /// Statements that matter only for the room that they take become one churn.
    fn fold_into_churn(&mut self, at: usize, width: usize) {
        let Some(extent) = self
            .case
            .statements
            .get(at..at + width)
            .filter(|block| Extent::is_balanced(block))
            .and_then(Extent::of_any)
        else {
            return;
        };
        let Some(size) = extent.cells().checked_div(extent.objects()) else { return };
        let churn =
            Statement::Churn { count: extent.cells().div_ceil(size) as u32, len: size as u32 - 1 };
        self.keeps(|statements| _ = statements.splice(at..at + width, [churn]));
    }

    pub(super) fn simplify_statements(&mut self) {
        if self.len() > 4 * SHORT {
            return;
        }
        for at in (0..self.len()).rev() {
            self.merge_names_at(at);
            self.merge_with_earlier(at);
            self.make_plainer(at);
        }
        self.merge_names();
    }

    /// `b = a` and `b = get a 0` are not needed if a name that holds the same serves for `b`.
    fn merge_names_at(&mut self, at: usize) {
        let Some(&(Statement::Assign { name, .. } | Statement::Get { name, .. })) =
            self.case.statements.get(at)
        else {
            return;
        };
        (0..self.case.name_count.min(SHORT) as u32).map(Name).any(|other| {
            self.keeps(|statements| {
                statements.remove(at);
                rename(&mut statements[at..], name, other);
            }) || self.keeps(|statements| {
                statements.remove(at);
                rename(statements, name, other);
            })
        });
    }

    /// A drop joins another, and a store into a new object becomes its first value.
    fn merge_with_earlier(&mut self, at: usize) {
        match self.case.statements.get(at).cloned() {
            Some(Statement::Drop(names)) => {
                let Some(earlier) = self.case.statements[..at]
                    .iter()
                    .rposition(|statement| matches!(statement, Statement::Drop(_)))
                else {
                    return;
                };
                self.keeps(|statements| {
                    if let Statement::Drop(first) = statements.remove(earlier) {
                        statements[at - 1] = Statement::Drop([first, names].concat());
                    }
                });
            }
            Some(Statement::Set { object, field, value }) => {
                let is_birth = |statement: &Statement| matches!(*statement, Statement::New { name, .. } if name == object);
                let Some(birth) = self.case.statements[..at].iter().rposition(is_birth) else {
                    return;
                };
                let store_at_birth = |statements: &mut Vec<Statement>, new_place: usize| {
                    statements.remove(at);
                    let mut made = statements.remove(birth);
                    if let Statement::New { fields, .. } = &mut made {
                        *fields = fields
                            .values()
                            .zip(0..)
                            .map(|(old, index)| if index == field { value } else { old })
                            .collect();
                    }
                    statements.insert(new_place, made);
                };
                _ = self.keeps(|statements| store_at_birth(statements, birth))
                    || self.keeps(|statements| store_at_birth(statements, at - 1));
            }
            _ => {}
        }
    }

    fn make_plainer(&mut self, at: usize) {
        let Some(statement) = self.case.statements.get(at).cloned() else { return };
        let plainer = match statement {
            Statement::Churn { .. } => vec![Statement::Collect, Statement::Minor],
            Statement::Minor | Statement::Step(_) | Statement::Act { object: None, .. } => {
                vec![Statement::Collect]
            }

            Statement::Copy { to, to_field, count: 1, .. } => (0..self.case.name_count.min(SHORT)
                as u32)
                .map(|name| Statement::Set {
                    object: to,
                    field: to_field,
                    value: Operand::Name(Name(name)),
                })
                .collect(),
            Statement::Repeat(_) => {
                // A whole loop may do no more than one pause does.
                let end = end_of(&self.case.statements, at);
                [Statement::Collect, Statement::Minor]
                    .into_iter()
                    .any(|pause| self.keeps(|statements| _ = statements.splice(at..=end, [pause])));
                Vec::new()
            }
            Statement::Drop(names) => (0..names.len().min(SHORT))
                .map(|left_out| {
                    Statement::Drop([&names[..left_out], &names[left_out + 1..]].concat())
                })
                .collect(),
            Statement::Hide { object, spot, field } => {
                [(Spot::Stack, None), (Spot::Stack, field), (spot, None)]
                    .map(|(spot, field)| Statement::Hide { object, spot, field })
                    .into()
            }
            Statement::Stray { object, field, .. } => {
                vec![Statement::Stray { object, bytes: 0, field }, statement.without_options()]
            }
            Statement::Stale { object, bytes, field } => vec![
                Statement::Stray { object, bytes, field },
                Statement::Stale { object, bytes: 0, field },
                statement.without_options(),
            ],
            Statement::Leave => vec![Statement::Rejoin],
            Statement::FailFrom(request) => vec![Statement::FailAt(request)],
            Statement::CollectAt(_) => vec![Statement::Collect],
            Statement::With { setting, value } => {
                self.lower_setting(at, &setting, value);
                Vec::new()
            }
            Statement::New { name, constructor, fields, form } => {
                let len = fields.len() as u32;
                let uniform = fields.runs().iter().take(4).map(|&(value, _)| {
                    (constructor, form.clone(), [(value, len)].into_iter().collect())
                });
                let plain = (Constructor::Chunk, None, fields.clone());
                let objects =
                    [plain].into_iter().chain(uniform).map(|(constructor, form, fields)| {
                        Statement::New { name, constructor, fields, form }
                    });
                objects.chain([Statement::Churn { count: 1, len }]).collect()
            }
            _ => vec![statement.without_options()],
        };
        plainer.into_iter().any(|plainer| self.keeps(|statements| statements[at] = plainer));
    }

    /// A name that is given a new object needs no `drop` for its old one.
    fn merge_names(&mut self) {
        for at in (0..self.len()).rev().filter(|_| self.len() <= SHORT).collect::<Vec<_>>() {
            let Some(&Statement::New { name, .. }) = self.case.statements.get(at) else {
                continue;
            };
            let Some(dropped) = self.case.statements[..at]
                .iter()
                .rposition(|statement| matches!(statement, Statement::Drop(_)))
            else {
                continue;
            };
            let Statement::Drop(names) = self.case.statements[dropped].clone() else { continue };
            self.keeps(|statements| {
                rename(&mut statements[at..], name, names[0]);
                statements.remove(dropped);
            });
        }
    }

    /// A name that has done its work can stand in for another, whose own statements can then go.
    pub(super) fn replace_names(&mut self) {
        let is_worth_trying =
            |shrinker: &Self| shrinker.len() <= SHORT && shrinker.case.version() >= Version::Two;
        for at in (0..self.len()).rev() {
            let Some(&Statement::New { name, .. }) =
                self.case.statements.get(at).filter(|_| is_worth_trying(self))
            else {
                continue;
            };
            (0..self.case.name_count as u32)
                .map(Name)
                .chain([Name::SELF])
                .filter(|&other| other != name)
                .any(|other| {
                    self.keeps(|statements| {
                        statements.remove(at);
                        rename(&mut statements[at..], name, other);
                    })
                });
        }
    }

    /// References become atoms, and atoms small.
    pub(super) fn simplify_values(&mut self) {
        let mut serial = 0;
        let mut count_up = |value| {
            if let Operand::Atom(..=-1 | 1..) = value {
                (serial += 1, Operand::Atom(serial)).1
            } else {
                value
            }
        };
        self.keeps(|statements| {
            statements.iter_mut().for_each(|statement| statement.map_values(&mut count_up))
        });
        for at in (0..self.len().min(4 * SHORT)).rev() {
            let values = self.case.statements.get(at).map(Statement::values).unwrap_or_default();
            for old in values.into_iter().take(SHORT) {
                [Operand::ZERO, Operand::Atom(1)].into_iter().any(|new| {
                    at < self.len()
                        && self.keeps(|statements| {
                            statements[at]
                                .map_values(|value| if value == old { new } else { value })
                        })
                });
            }
        }
    }
}

fn rename(statements: &mut [Statement], old: Name, new: Name) {
    let swap = |name: &mut Name, _: Access| *name = if *name == old { new } else { *name };
    statements.iter_mut().for_each(|statement| statement.visit_names(swap));
}

fn remove_empty_loops(statements: &mut Vec<Statement>) {
    for statement in std::mem::take(statements) {
        if statement != Statement::End
            || statements.pop_if(|last| matches!(last, Statement::Repeat(_))).is_none()
        {
            statements.push(statement);
        }
    }
}
