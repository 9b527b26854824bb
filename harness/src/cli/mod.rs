//! The `gcdiff` command line, for the built-in collectors or for yours.

mod builtins;
mod check;
mod console;
mod exhaust;
mod faults;
mod fuzz;
mod import;
mod init;
mod junit;
mod language;
mod offer;
mod options;
mod own_source;
mod sanitized;
mod trace;
mod triage;

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use console::{note, print};
pub use offer::Offer;

use crate::fuzzing;
use crate::subject::Subject;
use crate::text::printable;
use crate::worker::{Server, debug, libfuzzer};

/// Differential fuzzing for garbage collectors.
#[derive(Parser)]
#[command(
    name = "gcdiff",
    version,
    propagate_version = true,
    after_help = "\
Exit status: 0 if nothing diverged, 1 if something did, 2 for bad usage or input, or a run that could not do
what it was asked.

Example:
  gcdiff fuzz --time 8h --out night"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Search for bugs, then shrink and report them
    #[command(after_help = "Example:\n  gcdiff fuzz --time 8h --out night")]
    Fuzz(fuzz::Arguments),
    /// Replay .heap files, fuzzer artifacts or folders of them
    #[command(after_help = "Example:\n  gcdiff check --collector jsw corpus")]
    Check(check::Arguments),
    /// Reproduce, group and shrink artifacts, cases or earlier runs, and say what has been fixed since
    #[command(after_help = "Example:\n  gcdiff triage fuzz/artifacts --out morning --keep")]
    Triage(triage::Arguments),
    /// Show memory after each phase, or the object graph at each pause
    #[command(
        after_help = "Example:\n  gcdiff trace --collector jonkers-plain --steps corpus/cases/self-pointer.heap"
    )]
    Trace(trace::Arguments),
    /// Check every heap of a few objects, or every program of a few statements
    #[command(after_help = "Example:\n  gcdiff exhaust --objects 4 --shard 1/8")]
    Exhaust(exhaust::Arguments),
    /// Hunt the planted faults, and score the harness
    #[command(after_help = "Example:\n  gcdiff faults --seeds 10")]
    Faults(faults::Arguments),
    /// Turn a V8 heap snapshot into a case
    #[command(after_help = "Example:\n  gcdiff import app.heapsnapshot -o app.heap")]
    Import(import::Arguments),
    /// Write a working adapter to start from, in C or Rust, and a workflow that runs it
    #[command(after_help = "Example:\n  gcdiff init c my-gc")]
    Init(init::Arguments),
    /// Print a built-in language file, or check a file and print a sample script
    #[command(
        after_help = "Example:\n  gcdiff language ruby > mine.toml\n  gcdiff language mine.toml -- ./my-ruby"
    )]
    Language(language::Arguments),
    /// Print gcdiff.h, the interface for collectors in shared libraries
    #[command(after_help = "Example:\n  gcdiff header > gcdiff.h")]
    Header,
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(gcdiff completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// The exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Status {
    Clean = 0,
    Diverged = 1,
    Unusable = 2,
}

/// Runs the whole command line, with `subjects` as the ones to test unless a flag names another.
///
/// Call it first thing in `main`: the program starts itself again to make its workers.
///
/// ```no_run
/// fn main() -> std::process::ExitCode {
///     gcdiff::cli::main(&gcdiff::Subject::built_in())
/// }
/// ```
pub fn main(subjects: &[Subject]) -> ExitCode {
    Offer::new(subjects).main()
}

impl Offer {
    /// Runs the whole command line, as [`main`] does.
    pub fn main(&self) -> ExitCode {
        crate::rebuild::own::serve_as_compiler();
        let outcome = if let Some(server) = Server::connect(&self.subjects) {
            fuzzing::serve(server);
            libfuzzer::drive().map(|()| Status::Unusable)
        } else if let Some(outcome) = debug::carry_out(&self.subjects) {
            outcome.map(|()| Status::Clean)
        } else {
            let parsed = command_line(self)
                .try_get_matches()
                .and_then(|matches| Cli::from_arg_matches(&matches));
            run(parsed.unwrap_or_else(|error| error.exit()).command, self)
        };
        let status = outcome.unwrap_or_else(|error| {
            note(format_args!("error: {error:#}"));
            Status::Unusable
        });
        ExitCode::from(status as u8)
    }
}

/// The help names this program's own subjects.
fn command_line(offered: &Offer) -> clap::Command {
    let names = printable(&offered.names().join(", "));
    let help = format!(
        "The subject: one of {names} [default: all of those], or for a demonstration, tricolor or faulty:FAULT"
    );
    let command = Cli::command().mut_subcommands(|command| {
        command.mut_args(|argument| {
            if argument.get_id() == "collector" { argument.help(&help) } else { argument }
        })
    });
    let after =
        format!("Collectors: {names}\n\n{}", command.get_after_help().cloned().unwrap_or_default());
    command.after_help(after)
}

fn run(command: Command, offered: &Offer) -> Result<Status> {
    crate::worker::parent::child::prepare_parent().context("cannot handle signals")?;
    match command {
        Command::Fuzz(arguments) => {
            arguments.junit.clone().around("fuzz", || arguments.run(offered))
        }
        Command::Check(arguments) => {
            arguments.junit.clone().around("check", || arguments.run(offered))
        }
        Command::Triage(arguments) => {
            arguments.junit.clone().around("triage", || arguments.run(offered))
        }
        Command::Trace(arguments) => arguments.run(offered),
        Command::Exhaust(arguments) => arguments.run(offered),
        Command::Faults(arguments) => arguments.run(),
        Command::Import(arguments) => arguments.run(),
        Command::Init(arguments) => arguments.run(),
        Command::Language(arguments) => arguments.run(),
        Command::Header => {
            print(crate::subject::library::HEADER.trim_end()).map(|()| Status::Clean)
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            let name = Path::new(&invocation())
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned();
            clap_complete::generate(shell, &mut command_line(offered), name, &mut script);
            print(String::from_utf8_lossy(&script)).map(|()| Status::Clean)
        }
    }
}

/// What the user typed to start this program.
fn invocation() -> String {
    std::env::args_os()
        .next()
        .map_or("gcdiff".into(), |program| program.to_string_lossy().into_owned())
}
