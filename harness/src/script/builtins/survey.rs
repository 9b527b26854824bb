//! A first look at a runtime: which samples and pauses it knows, and which builtins it has.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};

use super::catalog::{Catalog, Source, TypeId, Value};
use super::judge::{has_grown, is_plain, texts};
use super::learn::Outcome;
use super::runner::{Ending, account};
use super::steps::Steps;
use super::writer::{Pass, Style};
use crate::case::sequence::{Act, Purpose, Sequence, Step, Variable};
use crate::generate::dice::Dice;
use crate::limits;
use crate::script::language::builtins::{Builtins, OF_CALL, OF_SAMPLE, check_code, excludes};
use crate::script::runtime::{Conditions, Runtime};
use crate::text::{counted, excerpt};

/// Starts each line of a listing. A builtin's name and the code of a call follow, with tabs between.
const LISTED: &str = "builtin\t";
/// So many of the file's first atoms and first samples are tried most.
const LIKELY_ATOMS: usize = 2;
const LIKELY_SAMPLES: usize = 4;
/// The size of a sample while it is only being looked at.
pub(super) const TRIAL_SIZE: u32 = 3;

/// What the user has said of the builtins.
#[derive(Clone, Default)]
pub(crate) struct Scope {
    pub(crate) samples: Vec<String>,
    /// Builtins and types that are not to be called.
    pub(crate) without: Vec<String>,
}

/// What sequences can do on this runtime.
#[derive(Default)]
pub(super) struct Means {
    acts: BTreeSet<Act>,
    pub(super) stress_each: bool,
    pub(super) stress_at: bool,
    pub(super) finalizers: bool,
    pub(super) leaks: bool,
    pub(super) has_modules: bool,
}

impl Means {
    pub(super) fn has(&self, act: Act) -> bool {
        self.acts.contains(&act)
    }
}

pub(super) struct Survey {
    pub(super) catalog: Catalog,
    pub(super) means: Means,
    /// One sentence for each thing that no sequence can test.
    pub(super) gaps: Vec<String>,
    /// The entries of [`Scope::without`] that have left a builtin out.
    pub(super) heeded: BTreeSet<String>,
}

pub(super) struct Surveyor<'a> {
    pub(super) runtime: &'a Runtime,
    pub(super) builtins: &'a Builtins,
    pub(super) scope: &'a Scope,
    pub(super) conditions: Conditions<'a>,
}

fn first_variable() -> Variable {
    Variable::all().next().expect("there are some")
}

fn making(code: &str) -> Step {
    Step::Make(first_variable(), code.replace("{{n}}", "1"))
}

impl Surveyor<'_> {
    pub(super) fn survey(&self) -> Result<Survey> {
        self.scope.samples.iter().try_for_each(|code| check_code("--sample", code, &OF_SAMPLE))?;
        self.try_the_basics()?;
        let means = self.means()?;
        let mut survey = Survey {
            catalog: Catalog::default(),
            gaps: gaps(&means),
            means,
            heeded: BTreeSet::new(),
        };
        self.add_samples(&mut survey)?;
        self.add_changes(&mut survey.catalog)?;
        self.add_builtins(&mut survey)?;
        Ok(survey)
    }

    /// What each list of steps has printed, if it ran to its end. Any of them may fail, however many others have.
    fn printed(
        &self,
        purpose: Purpose,
        pass: Pass,
        lists: Vec<Vec<Step>>,
    ) -> Result<Vec<Option<String>>> {
        let sequences: Vec<Sequence> = lists
            .into_iter()
            .map(|steps| self.runtime.sequence(purpose, TRIAL_SIZE, steps))
            .collect();
        let endings = self.runtime.run_all(
            &Vec::from_iter(&sequences),
            Style::of_batch(pass),
            usize::MAX,
            self.conditions,
        )?;
        Ok(endings.into_iter().map(Ending::printed).collect())
    }

    /// For a script that all others build on.
    fn insist(&self, what: &str, pass: Pass, steps: Vec<Step>) -> Result<String> {
        let sequence = self.runtime.sequence(Purpose::Results, TRIAL_SIZE, steps);
        match self.runtime.run_sequences(&[&sequence], Style::of_batch(pass), self.conditions)? {
            Err(reason) => bail!("the command cannot {what}: {reason}"),
            Ok(run) => run.failed.map_or(Ok(run.output), |failed| {
                bail!("the command cannot {what}: {}", account(&failed))
            }),
        }
    }

    fn try_the_basics(&self) -> Result<()> {
        let hook = Step::Hook(1, vec![making(&self.builtins.leaf.make)]);
        let steps = vec![hook, Step::Change("{{hook}}".into()), Step::Show(first_variable())];
        let shown = |steps| {
            self.insist("run a first script of `[builtins]`", Pass::Oracle, steps)
                .map(|output| texts(&output))
        };
        let (with_leaf, without) = (shown(steps)?, shown(vec![Step::Show(first_variable())])?);
        ensure!(
            with_leaf.iter().all(|text| is_plain(text)),
            "`builtins.text` must give only letters, digits, _ and spaces, and gave `{}`",
            excerpt(&with_leaf.concat(), 200)
        );
        ensure!(
            with_leaf != without,
            "a hook that makes a leaf had no effect: see `hook`, `arm` and `text` in `[builtins]`"
        );
        Ok(())
    }

    fn means(&self) -> Result<Means> {
        let leaf = || making(&self.builtins.leaf.make);
        let works = |purpose, steps| {
            Ok::<_, anyhow::Error>(self.printed(purpose, Pass::Collecting, vec![steps])?.remove(0))
        };
        let mut means = Means { has_modules: !self.runtime.modules.is_empty(), ..Means::default() };
        for act in [Act::Collect, Act::Minor, Act::Compact, Act::Refill, Act::Raise] {
            let steps = vec![Step::Hook(1, vec![Step::Act(act)]), Step::Change("{{hook}}".into())];
            let steps = if act == Act::Raise { steps } else { vec![Step::Act(act)] };
            means.acts.extend(works(Purpose::Results, steps)?.map(|_| act));
        }
        if !means.has(Act::Collect) {
            self.insist("collect", Pass::Collecting, vec![Step::Act(Act::Collect)])?;
        }
        means.stress_each = works(Purpose::Results, vec![Step::Stress(None), leaf()])?.is_some();
        means.stress_at = works(Purpose::Results, vec![Step::Stress(Some(1)), leaf()])?.is_some();
        means.finalizers =
            works(Purpose::Finalizers, vec![Step::Hook(1, Vec::new()), leaf()])?.is_some();
        // The count must see a leak that is made on purpose.
        let leak = self.holding(first_variable());
        let printed = works(Purpose::Leaks, [leaf()].into_iter().chain(leak).collect())?;
        means.leaks =
            printed.is_some_and(|printed| has_grown(&printed, Style::of_batch(Pass::Collecting)));
        Ok(means)
    }

    /// A step that keeps the variable's value alive for ever.
    pub(super) fn holding(&self, variable: Variable) -> Option<Step> {
        let hold = self.runtime.language.leaks.as_ref()?.hold.as_ref()?;
        Some(Step::Change(hold.fill(&[("value", &variable.placeholder())])))
    }

    fn add_samples(&self, Survey { catalog, gaps, .. }: &mut Survey) -> Result<()> {
        let Builtins { atoms, samples, rarities, leaf, lasts, .. } = self.builtins;
        let given = &self.scope.samples;
        let objects = [&leaf.make].into_iter().chain(given).chain(samples);
        let objects = objects.chain(rarities.iter().filter(|_| self.runtime.modules.is_empty()));
        let codes: Vec<&String> = atoms.iter().chain(objects).collect();
        let lists = codes.iter().map(|code| vec![making(code)]).collect();
        let mut lacked = Vec::new();
        for (place, (code, printed)) in
            codes.iter().zip(self.printed(Purpose::Results, Pass::Learning, lists)?).enumerate()
        {
            let outcome = printed.as_deref().and_then(Outcome::read).map(|outcome| outcome.result);
            let Some(Ok(name)) = outcome else {
                let cause =
                    outcome.and_then(Result::err).unwrap_or("its script did not run to its end");
                ensure!(
                    !given.contains(code),
                    "the sample `{}` fails: {}",
                    excerpt(code, 200),
                    excerpt(cause, 300)
                );
                lacked.push(format!("`{}`", excerpt(code, 40)));
                continue;
            };
            let (source, is_likely) = match place.checked_sub(atoms.len()) {
                None => (Source::Atom(code.as_str().into()), place < LIKELY_ATOMS),
                Some(place) => {
                    (Source::Sample(code.as_str().into()), place <= given.len() + LIKELY_SAMPLES)
                }
            };
            let value = Value { of_type: catalog.type_named(name), source };
            catalog.of_type_mut(value.of_type).values.push(value.clone());
            // What an atom or a leaf may be, any argument may be, so those count twice.
            let times = usize::from(is_likely) + usize::from(**code == leaf.make);
            catalog.likely.extend(std::iter::repeat_n(value.clone(), times));
            catalog.samples.push(value);
        }
        ensure!(
            !catalog.likely.is_empty(),
            "the command gives no outcome for any sample: see `builtins.outcome`"
        );
        catalog.lasts = lasts.iter().map(|code| code.as_str().into()).collect();
        gaps.extend((!lacked.is_empty()).then(|| {
            format!(
                "builtins with {} that the runtime lacks: {}",
                counted(lacked.len(), "sample"),
                lacked.join(", ")
            )
        }));
        Ok(())
    }

    /// The first sample of each type.
    fn specimens(catalog: &Catalog) -> Vec<Value> {
        let mut specimens: Vec<Value> = Vec::new();
        for sample in &catalog.samples {
            if specimens.iter().all(|known| known.of_type != sample.of_type) {
                specimens.push(sample.clone());
            }
        }
        specimens
    }

    fn add_changes(&self, catalog: &mut Catalog) -> Result<()> {
        let mut pairs: Vec<(TypeId, Arc<str>)> = Vec::new();
        let mut lists = Vec::new();
        for specimen in Self::specimens(catalog) {
            let Source::Sample(code) = &specimen.source else { continue };
            for change in &self.builtins.changes {
                let changing = change.replace("{{object}}", &first_variable().placeholder());
                lists.push(vec![making(code), Step::Change(changing.replace("{{n}}", "1"))]);
                pairs.push((specimen.of_type, change.as_str().into()));
            }
        }
        for ((of_type, change), printed) in
            pairs.into_iter().zip(self.printed(Purpose::Results, Pass::Learning, lists)?)
        {
            if printed
                .as_deref()
                .and_then(Outcome::read)
                .is_some_and(|outcome| outcome.result.is_ok())
            {
                catalog.of_type_mut(of_type).changes.push(change);
            }
        }
        Ok(())
    }

    fn add_builtins(&self, survey: &mut Survey) -> Result<()> {
        let Builtins { namespaces, modules, operators, .. } = self.builtins;
        let specimens = Self::specimens(&survey.catalog);
        if self.runtime.modules.is_empty() {
            let lists = namespaces.iter().chain(modules).map(|code| vec![making(code)]).collect();
            for listing in self.printed(Purpose::Results, Pass::Reflecting, lists)?.iter().flatten()
            {
                self.add_listed(survey, listing, None);
            }
            for (name, code) in operators {
                specimens.iter().for_each(|specimen| {
                    self.add(survey, &format!("syntax.{name}"), code, Some(specimen.of_type))
                });
            }
        } else {
            let listing = self.insist("list what the modules add", Pass::Reflecting, Vec::new())?;
            self.add_listed(survey, &listing, None);
        }
        let listings = self.reflect(self.makings(&survey.catalog, &specimens))?;
        for (specimen, listing) in specimens.iter().zip(listings) {
            survey.catalog.of_type_mut(specimen.of_type).is_reflected = true;
            self.add_listed(survey, &listing, Some(specimen.of_type));
        }
        let is_given = |sample: &&Value| matches!(&sample.source, Source::Sample(code) if self.scope.samples.iter().any(|given| **given == **code));
        survey.catalog.made_types =
            specimens.iter().filter(is_given).map(|sample| sample.of_type).collect();
        ensure!(
            survey.catalog.builtins().len() > 0,
            "there is no function to call in {}",
            Some(self.runtime.modules.join(" and "))
                .filter(|names| !names.is_empty())
                .unwrap_or("the runtime".into())
        );
        Ok(())
    }

    /// For each value, steps of which the last makes it.
    pub(super) fn makings(&self, catalog: &Catalog, values: &[Value]) -> Vec<Vec<Step>> {
        let making = |value| {
            let mut dice = Dice::new(0, 0);
            let mut steps = Steps::new(catalog, &mut dice);
            steps.make(value).map_or(Vec::new(), |_| steps.list)
        };
        values.iter().map(making).collect()
    }

    /// A listing of the methods of each value that these steps make.
    pub(super) fn reflect(&self, makings: Vec<Vec<Step>>) -> Result<Vec<String>> {
        let listings = self.printed(Purpose::Results, Pass::Reflecting, makings)?;
        Ok(listings.into_iter().map(Option::unwrap_or_default).collect())
    }

    /// What a module adds needs no leave from `allow`.
    pub(super) fn add_listed(&self, survey: &mut Survey, listing: &str, receiver: Option<TypeId>) {
        let lines = listing.lines().filter_map(|line| line.strip_prefix(LISTED)?.split_once('\t'));
        // A runtime may list them in an order that changes from run to run.
        let mut lines: Vec<(&str, &str)> = lines.collect();
        lines.sort_by_key(|&(name, _)| name);
        for (name, code) in lines {
            let is_allowed = !self.runtime.modules.is_empty() || self.builtins.allows(name);
            if is_allowed && check_code(name, code, &OF_CALL).is_ok() {
                self.add(
                    survey,
                    &name.replace(|c: char| c.is_whitespace() || c == ',', "-"),
                    code.trim(),
                    receiver,
                );
            }
        }
    }

    fn add(&self, survey: &mut Survey, name: &str, code: &str, receiver: Option<TypeId>) {
        let names_it = |pattern: &&String| excludes(pattern, name);
        let unwanted: Vec<String> = self.scope.without.iter().filter(names_it).cloned().collect();
        let is_wanted =
            unwanted.is_empty() && !self.builtins.deny.iter().any(|pattern| names_it(&pattern));
        survey.heeded.extend(unwanted);
        if is_wanted && survey.catalog.builtins().len() < limits::BUILTINS {
            survey.catalog.add(name, code, receiver);
        }
    }
}

fn gaps(means: &Means) -> Vec<String> {
    let parts = [
        (means.has(Act::Minor), "missing barriers", "pauses.minor"),
        (means.has(Act::Compact), "objects that move", "builtins.compact"),
        (means.has(Act::Raise), "callbacks that raise", "builtins.raise"),
        (means.stress_each || means.stress_at, "collections inside a call", "[stress]"),
        (means.finalizers, "finalizers that run inside a call", "builtins.leaf.finalizer"),
        (means.leaks, "leaks and cycles", "builtins.alive"),
    ];
    let lacked = parts.into_iter().filter(|(is_there, ..)| !is_there);
    lacked
        .map(|(_, what, key)| {
            format!("builtins with {what}: the language file or the runtime lacks `{key}`")
        })
        .chain(["builtins that leak only memory from `malloc`, or that hang".into()])
        .chain(
            Runtime::sandbox_holes()
                .into_iter()
                .map(|hole| format!("builtins in a full sandbox: {hole}")),
        )
        .collect()
}
