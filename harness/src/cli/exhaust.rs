//! `gcdiff exhaust`.

use anyhow::{Context, Result, ensure};

use super::console::{Meter, clock, print};
use super::triage::Reporting;
use super::{Offer, Status};
use crate::campaign::gather::Gathered;
use crate::campaign::triage::Choice;
use crate::campaign::{Bound, Engine, Journal, Numbered, Plan, Shard, Stopping, search};
use crate::interrupt::Interrupt;
use crate::limits;
use crate::text::{counted, grouped};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Check every heap of up to this many objects
    #[arg(long, value_name = "N", required_unless_present = "statements", value_parser = clap::value_parser!(u64).range(0..=limits::EXHAUST_OBJECTS as u64))]
    objects: Option<u64>,
    /// Check every program of up to this many statements instead
    #[arg(long, value_name = "N", conflicts_with = "objects", value_parser = clap::value_parser!(u64).range(0..=limits::EXHAUST_STATEMENTS as u64))]
    statements: Option<u64>,
    /// Check only part I of N. Count the parts from 0 or from 1: 0/N and N/N are the same
    #[arg(long, value_name = "I/N", default_value = "0/1", value_parser = shard)]
    shard: Shard,
    #[command(flatten)]
    reporting: Reporting,
}

fn shard(text: &str) -> Result<Shard, &'static str> {
    let numbers = text.split_once('/').and_then(|(part, count)| {
        Some((part.trim().parse::<u32>().ok()?, count.trim().parse::<u32>().ok()?))
    });
    match numbers {
        Some((part, count @ 1..)) if part <= count => {
            Ok(Shard { first: (part % count).into(), count: count.into() })
        }
        _ => Err("expected I/N, with I at most N, such as 1/4"),
    }
}

impl Arguments {
    pub(super) fn run(self, offered: &Offer) -> Result<Status> {
        self.reporting.subject.refuse_language("exhaust")?;
        let subjects = self.reporting.subject.subjects(offered)?;
        let (bound, noun, size) = match (self.statements, self.objects.unwrap_or(0)) {
            (Some(statements), _) => (
                Bound::Statements(statements as usize),
                "program",
                counted(statements, "statement"),
            ),
            (None, objects) => {
                (Bound::Objects(objects as usize), "heap", counted(objects, "object"))
            }
        };
        let cases = Numbered::exhaustive(&subjects, bound, self.shard);
        let lens: Vec<u64> = cases.lens().collect();
        let total: u64 = lens.iter().copied().fold(0, u64::saturating_add);
        ensure!(total > 0, "this shard holds no {noun}s");
        let scratch = tempfile::tempdir().context("cannot create a temporary folder")?;
        let interrupt = Interrupt::listen()?;
        let journal = Journal::open(scratch.path())?;
        let meter = Meter::new();
        let jobs = self.reporting.jobs.get();
        let timeout = self.reporting.subject.timeout();
        let plan = Plan {
            targets: &subjects,
            engines: &[Engine::Numbered(cases)],
            ignored: &self.reporting.subject.ignored()?,
            jobs,
            timeout,
            time: None,
            stopping: &Stopping::at_first_failure(),
            is_first: true,
        };
        let (progress, mut journal) = search(&plan, journal, &interrupt, |progress| {
            let done = progress.cases as f64 / total as f64;
            let left = std::time::Duration::try_from_secs_f64(
                progress.elapsed.as_secs_f64() * (1.0 - done) / done,
            );
            meter.show(done, || {
                format!(
                    "{} of {}, {} left",
                    grouped(progress.cases),
                    counted(total, noun),
                    left.map_or("?".into(), clock)
                )
            });
        })?;
        drop(meter);
        if progress.first.is_some() {
            let gathered = Gathered::from_paths(&[scratch.path().to_owned()])?
                .with_sightings(progress.sightings);
            self.reporting.conclude(
                Gathered { was_cut_short: true, ..gathered },
                (offered, &subjects),
                Choice::Recorded,
                &self.reporting.folder()?,
                &interrupt,
            )?;
            return Ok(Status::Diverged);
        }
        ensure!(
            progress.cases == total,
            "stopped after {} of {}, with no divergence so far",
            grouped(progress.cases),
            counted(total, noun)
        );
        if let count @ 1.. = journal.totals().failed {
            print(format_args!(
                "Ignored {}, which are counted below as passed.",
                counted(count, "failure")
            ))?;
        }
        for (subject, len) in subjects.iter().zip(lens) {
            print(format_args!("{}: {} passed", subject.name(), counted(len, noun)))?;
        }
        print(format_args!(
            "No divergence in any {noun} of up to {size}, in {:.1} s.",
            progress.elapsed.as_secs_f64()
        ))?;
        Ok(Status::Clean)
    }
}
