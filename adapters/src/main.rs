//! The whole gcdiff command line, on the collectors of this crate.

fn main() -> std::process::ExitCode {
    gcdiff::cli::main(&gcdiff_adapters::subjects())
}
