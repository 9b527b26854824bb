//! The `gcdiff` command.

use gcdiff::Subject;

fn main() -> std::process::ExitCode {
    gcdiff::cli::main(&[&Subject::built_in()[..], &Subject::built_in_narrow()].concat())
}
