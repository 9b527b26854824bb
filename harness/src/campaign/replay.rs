//! Running single cases on a subject in a worker.

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, bail};

use super::RemoteSubject;
use super::remote::unexpected;
use crate::case::program::Statement;
use crate::case::{Case, Form};
use crate::check::Failure;
use crate::run::locate;
use crate::script::{Conditions, Outcome, Runtime};
use crate::subject::Moment;
use crate::trace::snapshot::{Detail, Snapshots};
use crate::worker::{Event, Launch, Reply, Request, Timeout, Worker};

/// What a fresh process needs to show a failure.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Aid {
    Nothing,
    DirtyMalloc,
    /// This other build of the program, with AddressSanitizer.
    Sanitizer(PathBuf),
}

impl Aid {
    pub(super) fn launch(&self) -> Launch {
        let executable = if let Self::Sanitizer(build) = self { Some(build.clone()) } else { None };
        Launch {
            has_sanitizer: executable.is_some(),
            executable,
            has_dirty_malloc: *self == Self::DirtyMalloc,
            ..Launch::default()
        }
    }

    /// For a replay whose output the user will read.
    pub(crate) fn explaining_launch(&self) -> Launch {
        Launch { is_explaining: true, ..self.launch() }
    }
}

pub(crate) struct Replay {
    pub(crate) outcome: Result<(), Failure>,
    pub(crate) snapshots: Snapshots,
    /// For [`Detail::Calls`].
    pub(crate) calls: Vec<u8>,
    /// The end of what the worker printed, if this case was the end of it.
    pub(crate) output: String,
}

/// Keeps its worker from case to case, unless one may have damaged it.
pub(crate) struct Replayer<'a> {
    subject: &'a RemoteSubject,
    launch: Launch,
    worker: Option<Worker>,
    /// For programs with threads.
    scheduled_worker: Option<Worker>,
    /// A case that is still running then is given up, as if the subject could not run it.
    pub(super) deadline: Option<Instant>,
}

impl<'a> Replayer<'a> {
    pub(crate) fn new(subject: &'a RemoteSubject, launch: Launch) -> Self {
        Self { subject, launch, worker: None, scheduled_worker: None, deadline: None }
    }

    /// Whether the next case may fail for some other reason than itself: it comes after others in a user's
    /// collector, which after a failure it never does, or a runtime seeds itself anew for each run.
    pub(super) fn may_fail_by_chance(&self) -> bool {
        self.subject.runtime.is_some()
            || self.worker.is_some() && self.subject.profile.may_damage_process()
    }

    fn run_script(
        &self,
        runtime: &Runtime,
        case: &Case,
        timeout: Timeout,
        detail: Option<Detail>,
    ) -> Result<Replay> {
        let mut replay = Replay {
            outcome: Ok(()),
            snapshots: Snapshots::default(),
            calls: Vec::new(),
            output: String::new(),
        };
        let written = match &case.0 {
            Form::Program(program) => case
                .misfit(&self.subject.abilities)
                .map_or(Ok(()), |(_, cause)| Err(cause))
                .and_then(|()| runtime.function(program, &[]))
                .map(|function| (program, function)),
            Form::Heap(_) => Err("this is a heap, and only a program can become a script".into()),
        };
        let (program, function) = match written {
            Ok(written) => written,
            Err(cause) => return Ok(Replay { outcome: Err(Failure::Unfit(cause)), ..replay }),
        };
        let must_stop = &|| self.deadline.is_some_and(|deadline| Instant::now() > deadline);
        match runtime.run(
            program,
            &[function],
            Conditions { timeout, has_dirty_malloc: self.launch.has_dirty_malloc, must_stop },
        )? {
            Outcome::Passed => {}
            Outcome::Stopped => replay.outcome = Err(Failure::Unfit("its time ran out".into())),
            Outcome::Failed { divergence, output, .. } => {
                (replay.outcome, replay.output) = (Err(Failure::Diverged(divergence)), output);
                if detail.is_some() {
                    replay.snapshots.add_model(
                        case,
                        Moment { statement: program.statements.len() as u32, elapsed: u32::MAX },
                    );
                }
            }
        }
        Ok(replay)
    }

    /// As [`Self::run`]. A program with threads that passes is then tried under so many fresh schedules, as its
    /// sites change with each build. Returns the case that ran last, if that is another.
    pub(crate) fn run_under_schedules(
        &mut self,
        case: &Case,
        timeout: Timeout,
        fresh: u32,
    ) -> Result<(Replay, Option<Case>)> {
        let replay = self.run(case, timeout, None)?;
        let Some(program) = case.with_threads().filter(|_| replay.outcome.is_ok()) else {
            return Ok((replay, None));
        };
        for other in (0..fresh)
            .filter_map(|seed| program.rescheduled([Statement::Schedule(seed)]))
            .map(Case::from)
        {
            let replay = self.run(&other, timeout, None)?;
            if replay.outcome.is_err() {
                return Ok((replay, Some(other)));
            }
        }
        Ok((replay, None))
    }

    pub(crate) fn run(
        &mut self,
        case: &Case,
        timeout: Timeout,
        detail: Option<Detail>,
    ) -> Result<Replay> {
        if let Some(runtime) = &self.subject.runtime {
            return self.run_script(runtime, case, timeout, detail);
        }
        let has_threads = case.with_threads().is_some();
        let mut worker = match has_threads {
            true => self
                .scheduled_worker
                .take()
                .map_or_else(|| self.subject.spawn(&self.subject.scheduled_launch()), Ok),
            false => self.worker.take().map_or_else(|| self.subject.spawn(&self.launch), Ok),
        }?;
        worker.send(
            &Request::Run {
                subject: if has_threads {
                    self.subject.scheduled_selector()
                } else {
                    self.subject.selector.clone()
                },
                timeout,
                detail,
                names: case.names().clone(),
            },
            &case.to_bytes(),
        );
        let mut snapshots = Snapshots::default();
        let mut calls = Vec::new();
        let outcome = loop {
            match worker.poll() {
                Event::Silence
                    if self.deadline.is_some_and(|deadline| Instant::now() > deadline) =>
                {
                    return Ok(Replay {
                        outcome: Err(Failure::Unfit("its time ran out".into())),
                        snapshots,
                        calls,
                        output: String::new(),
                    });
                }
                Event::Silence => {}
                Event::Reply(Reply::Snapshot(snapshot), _) => {
                    snapshots.add(snapshot, detail.unwrap_or(Detail::Excerpt))
                }
                Event::Reply(Reply::Calls, _) if calls.len() > crate::limits::LOGGED_BYTES => {}
                Event::Reply(Reply::Calls, part) => calls.extend(part),
                Event::Reply(Reply::Passed, _) => break Ok(()),
                Event::Reply(Reply::Failed(_, Failure::Diverged(replied)), _) => {
                    break Err(Failure::Diverged(
                        self.subject.divergence(&mut worker, Some(*replied))?.into(),
                    ));
                }
                Event::Reply(Reply::Failed(_, failure), _) => break Err(failure),
                Event::Reply(reply, _) => bail!(unexpected(reply)),
                Event::Died => {
                    break Err(Failure::Diverged(
                        self.subject.divergence(&mut worker, None)?.into(),
                    ));
                }
            }
        };
        // Such a case had a process of its own.
        if has_threads && !worker.has_ended() {
            let output =
                snapshots.interleaving.as_ref().map(|run| run.output.clone()).unwrap_or_default();
            self.scheduled_worker = Some(worker);
            return Ok(Replay { outcome, snapshots, calls, output });
        }
        let mut outcome = outcome;
        let moment = worker.page().heartbeat.moment();
        calls.extend(worker.page().calls.get());
        let has_died = worker.has_ended();
        if let Err(Failure::Diverged(divergence)) = &mut outcome {
            locate(divergence, case, &worker.page().heartbeat);
            if detail.is_some_and(|detail| detail != Detail::Calls)
                && snapshots.graphs.last().is_none_or(|graph| graph.damage.is_none())
            {
                snapshots.add_model(case, moment);
            }
        }
        if has_died || outcome.is_err() && self.subject.profile.may_damage_process() {
            return Ok(Replay { outcome, snapshots, calls, output: worker.final_output() });
        }
        self.worker = Some(worker);
        Ok(Replay { outcome, snapshots, calls, output: String::new() })
    }
}
