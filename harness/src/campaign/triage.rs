//! From failing cases to distinct bugs: replay each in a fresh process, sort by signature, shrink and group.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Duration;

use anyhow::Result;

use super::elusive::Lead;
use super::gather::Suspect;
use super::group::join_unclear;
use super::namesakes::number_namesakes;
use super::{Finding, Ignored};
use crate::case::Case;
use crate::case::file::{CaseFile, Format};
use crate::check::{Cause, Divergence, NotRun, Outcome, Skip, Violation};
use crate::execute::{Evidence, Execution, Mode, Target};
use crate::interrupt::Interrupt;
use crate::parallel::in_parallel;
use crate::subject::Subject;
use crate::worker::protocol::Timeout;

const INTERRUPTED: &str = "the triage was interrupted";

pub(crate) struct Triage<'a> {
    /// The targets for a case with no record of its own.
    pub(crate) targets: &'a [Target],
    pub(crate) choice: Choice,
    pub(crate) ignored: &'a Ignored,
    pub(crate) jobs: usize,
    pub(crate) timeout: Timeout,
    pub(crate) shrink_time: Duration,
    pub(crate) interrupt: &'a Interrupt,
    /// Builds the subjects with AddressSanitizer, if that can be done here.
    pub(crate) sanitized: &'a (dyn Fn() -> Option<PathBuf> + Sync),
    /// Hears of each case replayed and each group shrunk.
    pub(crate) advance: &'a (dyn Fn(Stage, usize) + Sync),
}

/// Which subject replays a case that was recorded with one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Choice {
    Recorded,
    /// The user named another.
    Given,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    Replaying,
    Shrinking,
}

/// Why a suspect gave no finding.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Dismissal {
    Passes,
    /// It could not be read or run, for this reason.
    NotReplayed(String),
}

#[derive(Default)]
pub(crate) struct Verdicts {
    /// The most frequent first.
    pub(crate) findings: Vec<Finding>,
    pub(crate) dismissed: Vec<(PathBuf, Dismissal)>,
    /// For each identity that was ignored, how often it was seen.
    pub(crate) ignored: BTreeMap<String, u64>,
    /// How many of those were never shrunk, and only share their signature with a case of an ignored group.
    pub(crate) ignored_unshrunk: u64,
    /// The findings of earlier reports that could not be replayed, by their cases' files.
    pub(crate) carried: Vec<(PathBuf, serde_json::Value)>,
    /// How each file that was replayed has failed, or else why it has not.
    pub(super) replays: HashMap<PathBuf, Result<Vec<Divergence>, Dismissal>>,
    /// Whether a case that passed was also tried in a build with AddressSanitizer.
    pub(super) has_sanitized: bool,
}

impl Verdicts {
    fn ignore(&mut self, identity: String, count: u64) {
        let total = self.ignored.entry(identity).or_default();
        *total = total.saturating_add(count);
    }
}

/// Where a reproduction's case is. There may be thousands of large ones, so those in files stay there.
enum Stored {
    File(PathBuf),
    Memory(Box<Case>),
}

/// A case that failed again.
pub(super) struct Reproduction {
    stored: Stored,
    pub(super) count: u64,
    pub(super) target: Target,
    pub(super) mode: Mode,
    pub(super) divergence: Divergence,
    pub(super) weight: usize,
    pub(super) is_program: bool,
    /// For a script, so that a finding has one even if its case never fails again.
    script: Option<String>,
}

impl Reproduction {
    pub(super) fn of(
        target: &Target,
        mode: Mode,
        divergence: Divergence,
        case: Case,
        count: u64,
    ) -> Self {
        let (weight, is_program) = (case.weight(), case.statement_count().is_some());
        Self {
            stored: Stored::Memory(case.into()),
            count,
            target: target.clone(),
            mode,
            divergence,
            weight,
            is_program,
            script: None,
        }
    }

    pub(super) fn case(&self) -> Result<Case> {
        match &self.stored {
            Stored::Memory(case) => Ok(Case::clone(case)),
            Stored::File(path) => {
                Ok(CaseFile::load(path)?.case_for(&self.target.abilities)?.into_owned())
            }
        }
    }

    pub(super) fn evidence(&self) -> Evidence {
        Evidence { script: self.script.clone(), ..Evidence::default() }
    }
}

#[derive(Default)]
struct Knowledge {
    /// The signatures of hangs and runaways that have been waited out in full.
    proven: Mutex<HashSet<String>>,
    sanitized: OnceLock<Option<PathBuf>>,
}

impl Triage<'_> {
    /// Each of `leads` is looked into, unless a suspect with its signature fails again at once.
    pub(crate) fn run(&self, suspects: &[Suspect], leads: &[Lead]) -> Result<Verdicts> {
        let knowledge = Knowledge::default();
        let replayed = in_parallel(self.jobs, suspects, |suspect| {
            self.reproduce(suspect, &knowledge)
                .inspect(|_| (self.advance)(Stage::Replaying, suspects.len()))
        })?;
        let mut by_signature = BTreeMap::<String, Vec<Reproduction>>::new();
        let mut verdicts = Verdicts::default();
        let mut settled = HashSet::new();
        for (suspect, outcome) in suspects.iter().zip(replayed) {
            let divergences =
                outcome.as_ref().map(|all| all.iter().map(|one| one.divergence.clone()));
            verdicts.replays.insert(
                suspect.path.clone(),
                divergences.map(Iterator::collect).map_err(Clone::clone),
            );
            let is_ignored = |seen: &&String| self.ignored.covers_text(seen);
            match (outcome, suspect.signature.as_ref().filter(is_ignored)) {
                (Ok(reproductions), _) => {
                    settled.extend(&suspect.signature);
                    for one in reproductions {
                        match self.ignored.covers(&one.divergence) {
                            true => verdicts.ignore(one.divergence.identity(), one.count),
                            false => {
                                by_signature.entry(one.divergence.identity()).or_default().push(one)
                            }
                        }
                    }
                }
                // What needs earlier cases to fail is not looked into, once it is ignored.
                (Err(Dismissal::Passes), Some(seen)) => {
                    settled.insert(seen);
                    verdicts.ignore(seen.clone(), suspect.count)
                }
                (Err(Dismissal::Passes), None) if suspect.count == 0 => {}
                (Err(dismissal), _) => verdicts.dismissed.push((suspect.path.clone(), dismissal)),
            }
        }
        let mut groups: Vec<Vec<Reproduction>> = by_signature.into_values().collect();
        groups.iter_mut().for_each(|group| group.sort_by_key(|one| (one.mode.clone(), one.weight)));
        let shrunk = in_parallel(self.jobs, &groups, |group| {
            self.minimize_each_bug(group)
                .inspect(|_| (self.advance)(Stage::Shrinking, groups.len()))
        })?;
        for (findings, unshrunk) in shrunk {
            verdicts.findings.extend(findings);
            verdicts.ignored_unshrunk += unshrunk;
        }
        let open = leads
            .iter()
            .filter(|lead| lead.seen_as.as_ref().is_none_or(|seen| settled.insert(seen)));
        self.follow(&open.collect::<Vec<_>>(), suspects, &mut verdicts)?;
        verdicts.has_sanitized = knowledge.sanitized.get().is_some_and(Option::is_some);
        verdicts.findings.iter_mut().for_each(|finding| finding.count = finding.count.max(1));
        self.schedule_unsteady(&mut verdicts.findings)?;
        join_unclear(&mut verdicts.findings);
        let ignored: Vec<Finding> =
            verdicts.findings.extract_if(.., |finding| self.is_ignored(finding)).collect();
        ignored
            .into_iter()
            .for_each(|finding| verdicts.ignore(finding.divergence.identity(), finding.count));
        number_namesakes(&mut verdicts.findings);
        verdicts.findings.iter_mut().try_for_each(|finding| self.prepare_for_export(finding))?;
        verdicts.findings.sort_by_key(|finding| std::cmp::Reverse(finding.count));
        Ok(verdicts)
    }

    fn follow(&self, leads: &[&Lead], suspects: &[Suspect], verdicts: &mut Verdicts) -> Result<()> {
        let investigated = in_parallel(self.jobs, leads, |lead| {
            let target = match self.targets_for(Some(&lead.collector)) {
                Ok(mut targets) => targets.swap_remove(0),
                Err(dismissal) => return Ok(Err(dismissal)),
            };
            Ok(match self.investigate(lead, &target)? {
                None if self.interrupt.has_come() => {
                    Err(Dismissal::NotReplayed(INTERRUPTED.into()))
                }
                finding => finding.ok_or(Dismissal::Passes),
            })
        })?;
        for (lead, outcome) in leads.iter().zip(investigated) {
            if let Some((path, _)) = &lead.precedent {
                let divergences = outcome.as_ref().map(|finding| vec![finding.divergence.clone()]);
                verdicts.replays.insert(path.clone(), divergences.map_err(Clone::clone));
            }
            let own = || {
                suspects
                    .iter()
                    .filter(|suspect| lead.seen_as.is_some() && suspect.signature == lead.seen_as)
            };
            match (outcome, &lead.precedent) {
                (Ok(finding), _) => {
                    verdicts
                        .dismissed
                        .retain(|(path, _)| own().all(|suspect| suspect.path != *path));
                    let count = own()
                        .map(|suspect| suspect.count)
                        .fold(0, u64::saturating_add)
                        .max(lead.count);
                    let identity = finding.divergence.identity();
                    match verdicts
                        .findings
                        .iter_mut()
                        .find(|known| known.divergence.identity() == identity)
                    {
                        Some(known) => known.count = known.count.saturating_add(count),
                        None => verdicts.findings.push(Finding { count, ..finding }),
                    }
                }
                (Err(dismissal), Some(precedent @ (path, _))) => {
                    verdicts
                        .carried
                        .extend((dismissal != Dismissal::Passes).then(|| precedent.clone()));
                    verdicts.dismissed.push((path.clone(), dismissal));
                }
                // Its suspects are listed already.
                (Err(_), None) => {}
            }
        }
        Ok(())
    }

    pub(crate) fn targets_for(&self, collector: Option<&String>) -> Result<Vec<Target>, Dismissal> {
        let Some(name) = collector else { return Ok(self.targets.to_vec()) };
        let offered = self.targets.iter().find(|target| target.name() == name).cloned();
        match (self.choice, offered) {
            (_, Some(target)) => Ok(vec![target]),
            (Choice::Given, None) => Ok(self.targets.to_vec()),
            // A library is never loaded on the word of a file.
            (Choice::Recorded, None) => match name.parse::<Subject>() {
                Ok(subject) => Ok(vec![Target::from(&subject)]),
                Err(_) => Err(Dismissal::NotReplayed(format!(
                    "it was found on `{name}`; name that subject with --lib, --collector or --language"
                ))),
            },
        }
    }

    fn reproduce(
        &self,
        suspect: &Suspect,
        knowledge: &Knowledge,
    ) -> Result<Result<Vec<Reproduction>, Dismissal>> {
        if self.interrupt.has_come() {
            return Ok(Err(Dismissal::NotReplayed(INTERRUPTED.into())));
        }
        let loaded = CaseFile::load(&suspect.path)
            .map_err(|error| Dismissal::NotReplayed(format!("{error:#}")));
        let (file, targets) = match loaded
            .and_then(|file| Ok((file, self.targets_for(suspect.collector.as_ref())?)))
        {
            Ok(both) => both,
            Err(dismissal) => return Ok(Err(dismissal)),
        };
        let mut reproductions = Vec::new();
        let mut dismissal = Dismissal::Passes;
        let has_modes = targets.iter().any(|target| target.properties(&file.case).has_modes);
        let is_foreign =
            has_modes && targets.iter().any(|target| target.profile.may_damage_process());
        // That build takes minutes, which a case that no fuzzer found is not worth.
        let may_rebuild =
            has_modes && (file.format == Format::Bytes || suspect.collector.is_some());
        let sanitized =
            || may_rebuild.then(|| knowledge.sanitized.get_or_init(self.sanitized))?.clone();
        let mut modes: [&dyn Fn() -> Option<Mode>; 3] =
            [&|| Some(Mode::Plain), &|| is_foreign.then_some(Mode::DirtyMalloc), &|| {
                sanitized().map(Mode::Sanitizer)
            }];
        // Without the sanitizer that saw it, the same bug may be a crash somewhere else.
        if suspect.kind == Some(Violation::Sanitizer) {
            modes.rotate_right(1);
        }
        for mode in modes.into_iter().filter_map(|mode| mode()) {
            for target in &targets {
                let may_pass_over = target.abilities.has_small_heap() && targets.len() > 1;
                let case = match file.case_for(&target.abilities) {
                    Ok(case) => case,
                    Err(_) if may_pass_over => continue,
                    Err(error) => {
                        dismissal = Dismissal::NotReplayed(format!("{error:#}"));
                        continue;
                    }
                };
                let (Execution { outcome, evidence }, other) =
                    self.replay_in_haste(target, &mode, &case, knowledge)?;
                match outcome {
                    Outcome::Passed => {}
                    Outcome::NotRun(NotRun::Skipped(Skip::Stopped)) => {
                        dismissal = Dismissal::NotReplayed(INTERRUPTED.into())
                    }
                    Outcome::NotRun(_) if may_pass_over => {}
                    Outcome::NotRun(reason) => {
                        dismissal = Dismissal::NotReplayed(reason.to_string())
                    }
                    // Filling a large block that was only reserved takes time and memory.
                    Outcome::Failed(divergence)
                        if mode == Mode::DirtyMalloc
                            && matches!(divergence.cause, Cause::TimedOut | Cause::Runaway) => {}
                    Outcome::Failed(divergence) => {
                        let is_own = other.is_none();
                        let case = other.unwrap_or_else(|| case.into_owned());
                        let mut one = Reproduction::of(
                            target,
                            mode.clone(),
                            *divergence,
                            case,
                            suspect.count,
                        );
                        if is_own {
                            one.stored = Stored::File(suspect.path.clone());
                        }
                        reproductions.push(Reproduction { script: evidence.script, ..one })
                    }
                }
            }
            if !reproductions.is_empty() || dismissal != Dismissal::Passes {
                break;
            }
        }
        Ok(if reproductions.is_empty() { Err(dismissal) } else { Ok(reproductions) })
    }

    /// Waits out each kind of hang once, and not a thousand times.
    fn replay_in_haste(
        &self,
        target: &Target,
        mode: &Mode,
        case: &Case,
        knowledge: &Knowledge,
    ) -> Result<(Execution, Option<Case>)> {
        let overdue = |(execution, _): &(Execution, _)| {
            execution
                .outcome
                .divergence()
                .filter(|found| found.cause.is_overdue())
                .map(Divergence::identity)
        };
        let proven = || knowledge.proven.lock().unwrap_or_else(PoisonError::into_inner);
        let hurried = self.replay(target, mode, case, Timeout::HURRIED)?;
        if overdue(&hurried).is_none_or(|signature| proven().contains(&signature)) {
            return Ok(hurried);
        }
        self.replay(target, mode, case, self.timeout)
            .inspect(|replayed| proven().extend(overdue(replayed)))
    }
}
