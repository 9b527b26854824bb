//! `gcdiff import`.

use std::io::{self, Read};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::Status;
use super::console::{Meter, print};
use crate::case::Import;
use crate::files::{self, shown};
use crate::text::counted;

/// The share of the time that each stage takes, roughly.
const READ: f64 = 0.2;
const CONVERTED: f64 = 0.6;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A .heapsnapshot file from Node.js or Chrome
    snapshot: PathBuf,
    /// The case to write [default: the same name, ending in .heap]
    #[arg(short, long, visible_alias = "out", value_name = "FILE")]
    output: Option<PathBuf>,
    /// Chooses the edges that the case cuts between collections, so that objects move
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Cut no edges, and collect once
    #[arg(long, conflicts_with = "seed")]
    uncut: bool,
    /// Write a program that keeps the weak edges, for a subject that has weak chunks and ephemerons
    #[arg(long)]
    program: bool,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Status> {
        let output = self.output.unwrap_or_else(|| self.snapshot.with_extension("heap"));
        let is_input = output
            .canonicalize()
            .is_ok_and(|output| self.snapshot.canonicalize().is_ok_and(|input| input == output));
        ensure!(!is_input, "writing {} would destroy the snapshot", shown(&output));
        let meter = Meter::new();
        let bytes = files::read(&self.snapshot, |file| Metered {
            len: file.metadata().map_or(0, |about| about.len()),
            file,
            read: 0,
            meter: &meter,
        })?;
        meter.show(READ, || format!("converting {} MiB", bytes.len() >> 20));
        let import = if self.uncut { Import::default() } else { Import::default().cuts(self.seed) };
        let case = if self.program { import.program() } else { import }
            .read(&bytes)
            .with_context(|| shown(&self.snapshot))?;
        drop(bytes);
        meter.show(CONVERTED, || format!("writing {}", counted(case.object_count(), "object")));
        files::write(&output, case.to_string())?;
        drop(meter);
        print(format_args!(
            "Wrote {}: {}, {}.",
            shown(&output),
            counted(case.object_count(), "object"),
            counted(case.cell_count(), "cell")
        ))?;
        Ok(Status::Clean)
    }
}

struct Metered<'a> {
    file: std::fs::File,
    len: u64,
    read: u64,
    meter: &'a Meter,
}

impl Read for Metered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let portion = buffer.len().min(4 << 20);
        let read = self.file.read(&mut buffer[..portion])?;
        self.read += read as u64;
        self.meter.show(READ * self.read as f64 / self.len.max(self.read).max(1) as f64, || {
            format!("read {} of {} MiB", self.read >> 20, self.len >> 20)
        });
        Ok(read)
    }
}
