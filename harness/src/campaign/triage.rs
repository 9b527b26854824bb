//! From failing cases to distinct bugs: replay each in a fresh process, group by signature, shrink.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Duration;

use anyhow::Result;

use super::gather::Suspect;
use super::group::stated_cause;
use super::{Aid, History, Ignored, Interrupt, RemoteSubject, Replayer, Sighting, in_parallel};
use crate::case::Case;
use crate::case::file::{CaseFile, Format};
use crate::check::{Divergence, Failure, Violation};
use crate::trace::snapshot::Snapshots;

use crate::subject::Subject;
use crate::worker::{Launch, Timeout};

pub(crate) struct Triage<'a> {
    /// The subjects for a case with no record of its own.
    pub(crate) subjects: &'a [RemoteSubject],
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

pub(crate) struct Finding {
    pub(crate) subject: RemoteSubject,
    pub(crate) divergence: Divergence,
    /// Findings with the same one are taken for one bug.
    pub(crate) group: String,
    pub(crate) count: u64,
    pub(crate) case: Case,
    pub(crate) snapshots: Snapshots,
    pub(crate) output: String,
    pub(crate) aid: Aid,
    pub(crate) history: History,
    /// The log of the calls that show it, for a subject that a C program can call.
    pub(crate) calls: Vec<u8>,
    /// Whether it passes unless freed memory is filled.
    pub(crate) needs_poison: bool,
    /// Whether shrinking ran out of time.
    pub(crate) was_shrink_cut: bool,
    /// Whether it fails only now and then, as threads run freely in it.
    pub(crate) is_unsteady: bool,
}

impl Finding {
    pub(super) fn new(
        subject: &RemoteSubject,
        divergence: Divergence,
        count: u64,
        case: Case,
        aid: Aid,
    ) -> Self {
        Self {
            subject: subject.clone(),
            group: stated_cause(&divergence).unwrap_or_else(|| divergence.identity()),
            divergence,
            count,
            case,
            snapshots: Snapshots::default(),
            output: String::new(),
            aid,
            history: History::NONE,
            calls: Vec::new(),
            needs_poison: false,
            was_shrink_cut: false,
            is_unsteady: false,
        }
    }

    /// All that must run in one process to show it.
    pub(super) fn cases_in_order(&self) -> impl Iterator<Item = &Case> {
        let History { before, rounds } = &self.history;
        before.iter().chain([&self.case]).cycle().take((before.len() + 1) * rounds)
    }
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
}

/// A suspect that failed again. Its case is not kept, as there may be thousands of large ones.
pub(super) struct Reproduction<'s> {
    pub(super) suspect: &'s Suspect,
    pub(super) subject: RemoteSubject,
    pub(super) aid: Aid,
    pub(super) divergence: Divergence,
    pub(super) weight: usize,
    pub(super) is_program: bool,
}

#[derive(Default)]
struct Knowledge {
    /// The signatures of hangs and runaways that have been waited out in full.
    proven: Mutex<HashSet<String>>,
    sanitized: OnceLock<Option<PathBuf>>,
}

impl Triage<'_> {
    /// `sightings` are the failures that a search has just seen, which must not go unreported.
    pub(crate) fn run(&self, suspects: &[Suspect], sightings: &[Sighting]) -> Result<Verdicts> {
        let knowledge = Knowledge::default();
        let indices: Vec<usize> = (0..suspects.len()).collect();
        let replayed = in_parallel(self.jobs, &indices, |&index| {
            self.reproduce(&suspects[index], &knowledge)
                .inspect(|_| (self.advance)(Stage::Replaying, suspects.len()))
        })?;
        let mut groups = BTreeMap::<String, Vec<Reproduction>>::new();
        let mut verdicts = Verdicts::default();
        let is_elusive = |sighting: &&Sighting| {
            let signature = Some(sighting.divergence.identity());
            let own = suspects
                .iter()
                .zip(&replayed)
                .filter(|(suspect, _)| suspect.signature == signature);
            own.map(|(_, outcome)| outcome.as_ref().err())
                .all(|dismissal| dismissal == Some(&Dismissal::Passes))
        };
        let elusive: Vec<&Sighting> = sightings.iter().filter(is_elusive).collect();
        for (suspect, outcome) in suspects.iter().zip(replayed) {
            match outcome {
                Ok(reproductions) => reproductions.into_iter().for_each(|one| {
                    match self.ignored.covers(&one.divergence) {
                        true => {
                            *verdicts.ignored.entry(one.divergence.identity()).or_default() +=
                                suspect.count
                        }
                        false => groups.entry(one.divergence.identity()).or_default().push(one),
                    }
                }),
                // What needs earlier cases to fail is not looked into, once it is ignored.
                Err(Dismissal::Passes)
                    if suspect
                        .signature
                        .as_ref()
                        .is_some_and(|seen| self.ignored.covers_text(seen)) =>
                {
                    *verdicts
                        .ignored
                        .entry(suspect.signature.clone().unwrap_or_default())
                        .or_default() += suspect.count
                }
                Err(dismissal) => verdicts.dismissed.push((suspect.path.clone(), dismissal)),
            }
        }
        let mut groups: Vec<Vec<Reproduction>> = groups.into_values().collect();
        groups.iter_mut().for_each(|group| group.sort_by_key(|one| (one.aid.clone(), one.weight)));
        verdicts.findings = in_parallel(self.jobs, &groups, |group| {
            self.minimize(group).inspect(|_| (self.advance)(Stage::Shrinking, groups.len()))
        })?;
        let investigated = in_parallel(self.jobs, &elusive, |sighting| {
            let signature = Some(sighting.divergence.identity());
            let count = suspects
                .iter()
                .filter(|suspect| suspect.signature == signature)
                .map(|suspect| suspect.count)
                .sum();
            let subject = self
                .subjects
                .iter()
                .find(|subject| subject.name() == sighting.divergence.collector);
            subject.map(|subject| self.investigate(sighting, subject, count)).transpose()
        })?;
        for (sighting, finding) in elusive
            .iter()
            .zip(investigated)
            .filter_map(|(sighting, finding)| Some((sighting, finding?)))
        {
            let seen = Some(sighting.divergence.identity());
            let signature = finding.divergence.identity();
            verdicts.dismissed.retain(|(path, _)| {
                !suspects.iter().any(|suspect| suspect.path == *path && suspect.signature == seen)
            });
            match verdicts
                .findings
                .iter_mut()
                .find(|known| known.divergence.identity() == signature)
            {
                Some(known) => known.count += finding.count,
                None => verdicts.findings.push(finding),
            }
        }
        self.schedule_unsteady(&mut verdicts.findings)?;
        for finding in verdicts.findings.extract_if(.., |finding| {
            self.ignored.covers_text(&finding.group) || self.ignored.covers(&finding.divergence)
        }) {
            *verdicts.ignored.entry(finding.divergence.identity()).or_default() += finding.count;
        }
        verdicts.findings.iter_mut().try_for_each(|finding| self.prepare_for_export(finding))?;
        verdicts.findings.sort_by_key(|finding| std::cmp::Reverse(finding.count));
        Ok(verdicts)
    }

    fn subjects_for(&self, suspect: &Suspect) -> Result<Vec<RemoteSubject>, Dismissal> {
        let Some(name) = &suspect.collector else { return Ok(self.subjects.to_vec()) };
        let offered = self.subjects.iter().find(|subject| subject.name() == name).cloned();
        match (self.choice, offered) {
            (_, Some(subject)) => Ok(vec![subject]),
            (Choice::Given, None) => Ok(self.subjects.to_vec()),
            // A library is never loaded on the word of a file.
            (Choice::Recorded, None) => match name.parse::<Subject>() {
                Ok(subject) => Ok(vec![RemoteSubject::from(&subject)]),
                Err(_) => Err(Dismissal::NotReplayed(format!(
                    "it was found on `{name}`; name that subject with --lib, --collector or --language"
                ))),
            },
        }
    }

    fn reproduce<'s>(
        &self,
        suspect: &'s Suspect,
        knowledge: &Knowledge,
    ) -> Result<Result<Vec<Reproduction<'s>>, Dismissal>> {
        if self.interrupt.has_come() {
            return Ok(Err(Dismissal::NotReplayed("the triage was interrupted".into())));
        }
        let loaded = CaseFile::load(&suspect.path)
            .map_err(|error| Dismissal::NotReplayed(format!("{error:#}")));
        let (file, subjects) = match loaded.and_then(|file| Ok((file, self.subjects_for(suspect)?)))
        {
            Ok(both) => both,
            Err(dismissal) => return Ok(Err(dismissal)),
        };
        let mut reproductions = Vec::new();
        let mut dismissal = Dismissal::Passes;
        let came_from_fuzzer = file.format == Format::Bytes || suspect.collector.is_some();
        let has_foreign_code = subjects.iter().any(|subject| subject.profile.may_damage_process());
        let mut aids: [&dyn Fn() -> Option<Aid>; 3] =
            [&|| Some(Aid::Nothing), &|| has_foreign_code.then_some(Aid::DirtyMalloc), &|| {
                // That build takes minutes, which a case that no fuzzer found is not worth.
                came_from_fuzzer
                    .then(|| knowledge.sanitized.get_or_init(self.sanitized))?
                    .clone()
                    .map(Aid::Sanitizer)
            }];
        // Without the sanitizer that saw it, the same bug may be a crash somewhere else.
        if suspect.signature.as_ref().is_some_and(|seen| seen.contains("/sanitizer")) {
            aids.rotate_right(1);
        }
        // The scheduler has a `malloc` of its own.
        let aid_count = if file.case.with_threads().is_some() { 1 } else { aids.len() };
        for aid in aids.into_iter().take(aid_count).filter_map(|aid| aid()) {
            for subject in &subjects {
                let case = match file.case_for(&subject.abilities) {
                    Ok(case) => case,
                    Err(_) if subject.abilities.has_small_heap() && subjects.len() > 1 => continue,
                    Err(error) => {
                        dismissal = Dismissal::NotReplayed(format!("{error:#}"));
                        continue;
                    }
                };
                match self.replay_afresh(subject, &aid.launch(), &case, knowledge)? {
                    Ok(()) => {}
                    Err(Failure::Unfit(_))
                        if subject.abilities.has_small_heap() && subjects.len() > 1 => {}
                    Err(Failure::Unfit(cause)) => dismissal = Dismissal::NotReplayed(cause),
                    // Filling a large block that was only reserved takes time and memory.
                    Err(Failure::Diverged(divergence))
                        if aid == Aid::DirtyMalloc && is_overdue(&divergence) => {}
                    Err(Failure::Diverged(divergence)) => reproductions.push(Reproduction {
                        suspect,
                        subject: subject.clone(),
                        aid: aid.clone(),
                        divergence: *divergence,
                        weight: case.weight(),
                        is_program: case.statement_count().is_some(),
                    }),
                }
            }
            if !reproductions.is_empty() || dismissal != Dismissal::Passes {
                break;
            }
        }
        Ok(if reproductions.is_empty() { Err(dismissal) } else { Ok(reproductions) })
    }

    /// Waits out each kind of hang once, and not a thousand times.
    fn replay_afresh(
        &self,
        subject: &RemoteSubject,
        program: &Launch,
        case: &Case,
        knowledge: &Knowledge,
    ) -> Result<Result<(), Failure>> {
        let replay = |timeout| {
            Replayer::new(subject, program.clone())
                .run_under_schedules(case, timeout, crate::limits::FRESH_SCHEDULES)
                .map(|(replay, _)| replay.outcome)
        };
        let overdue = |outcome: &Result<(), Failure>| match outcome {
            Err(Failure::Diverged(found)) if is_overdue(found) => Some(found.identity()),
            _ => None,
        };
        let proven = || knowledge.proven.lock().unwrap_or_else(PoisonError::into_inner);
        let hurried = replay(Timeout::HURRIED)?;
        if overdue(&hurried).is_none_or(|signature| proven().contains(&signature)) {
            return Ok(hurried);
        }
        replay(self.timeout).inspect(|outcome| proven().extend(overdue(outcome)))
    }
}

pub(super) fn is_overdue(divergence: &Divergence) -> bool {
    matches!(divergence.kind, Violation::Hang | Violation::OutOfMemory)
        && !divergence.found.contains("nothing to wake them")
        && divergence.phase != crate::Phase::Threads
}
