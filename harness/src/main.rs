//! The `gcdiff` command.

fn main() -> std::process::ExitCode {
    gcdiff::cli::main(&gcdiff::Subject::built_in())
}
