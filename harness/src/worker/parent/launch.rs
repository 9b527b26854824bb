//! What to start as a worker, and in what surroundings.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::{env, io};

use super::Linkage;
use crate::platform::{DIRTY_MALLOC, fix_addresses, own_program};
use crate::text::excerpt;

/// A report ends in an abort, which records the stack. A short quarantine and
/// no fake frames keep a worker fast.
const ASAN_OPTIONS: &str = "halt_on_error=1:poison_heap=1:allow_user_poisoning=1:detect_odr_violation=0:verify_asan_link_order=0:\
    allocator_may_return_null=1:quarantine_size_mb=8:detect_stack_use_after_return=0";
const UBSAN_OPTIONS: &str = "halt_on_error=1:report_error_type=0";
/// Each sanitizer reads these from its own variable, and AddressSanitizer from the others' as well.
const COMMON_OPTIONS: &str = "abort_on_error=1:log_path=stderr:color=never:print_summary=1";

/// By default, this program as it is.
#[derive(Clone, Debug, Default)]
pub(crate) struct Launch {
    /// Another build of it, such as a fuzz target.
    pub(crate) executable: Option<PathBuf>,
    /// Whether that has AddressSanitizer, which must see each block freed.
    pub(crate) has_sanitizer: bool,
    /// For libFuzzer.
    pub(crate) arguments: Vec<OsString>,
    /// Whether memory from `malloc` is never zero, as in a process that has run for long.
    pub(crate) has_dirty_malloc: bool,
    /// Whether freed memory is left as it is, as in a test that lacks [`Poison`](crate::Poison).
    pub(crate) has_no_poison: bool,
    /// Whether a sanitizer's report names functions and says who freed what, which takes a second.
    pub(crate) is_explaining: bool,
    /// Whether the addresses of its memory are the same in each run.
    pub(crate) has_fixed_addresses: bool,
    /// Whether it is for programs with threads, and for no other case.
    pub(crate) is_scheduled: bool,
    /// Whether it takes the place of this process, for a debugger, and is no child.
    pub(crate) replaces_this_process: bool,
}

impl Launch {
    pub(in crate::worker) fn command(&self, linkage: &Linkage) -> io::Result<Command> {
        let mut command = Command::new(self.executable.clone().map_or_else(own_program, Ok)?);
        command.args(&self.arguments);
        if self.has_dirty_malloc {
            command.envs([DIRTY_MALLOC]);
        }
        if self.has_no_poison {
            command.env(crate::subject::poison::OFF_VARIABLE, "1");
        }
        prepare_sanitizers(&mut command, self.is_explaining, LeakCheck::Off);
        linkage.prepare(&mut command, self)?;
        if self.is_scheduled || self.has_fixed_addresses {
            fix_addresses(&mut command);
        }
        Ok(command)
    }
}

/// Whether LeakSanitizer looks at a process as it ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum LeakCheck {
    #[default]
    Off,
    On,
    /// It also prints its flags, which shows that the process has it.
    Announced,
}

/// Each variable that a sanitizer reads, with the options that gcdiff needs in it.
fn sanitizer_options(leaks: LeakCheck) -> [(&'static str, String); 3] {
    let leaks = match leaks {
        LeakCheck::Off => "detect_leaks=0",
        LeakCheck::On => "detect_leaks=1",
        LeakCheck::Announced => "detect_leaks=1:help=1",
    };
    [
        ("ASAN_OPTIONS", format!("{ASAN_OPTIONS}:{leaks}")),
        ("UBSAN_OPTIONS", UBSAN_OPTIONS.into()),
        ("LSAN_OPTIONS", leaks.into()),
    ]
    .map(|(variable, own)| (variable, format!("{own}:{COMMON_OPTIONS}")))
}

pub(crate) fn prepare_sanitizers(command: &mut Command, is_explaining: bool, leaks: LeakCheck) {
    let detail = if is_explaining {
        "symbolize=1:malloc_context_size=24"
    } else {
        "symbolize=0:malloc_context_size=0"
    };
    // Of two settings, the later holds, and the user's own must not turn a report into silence.
    for (variable, ours) in sanitizer_options(leaks) {
        let theirs = env::var(variable).unwrap_or_default();
        command.env(variable, format!("{theirs}:{detail}:{ours}"));
    }
}

/// One sentence for each of the user's options for a sanitizer that gcdiff sets otherwise.
pub(crate) fn overridden_options(leaks: LeakCheck) -> Vec<String> {
    let mut sentences = Vec::new();
    for (variable, ours) in sanitizer_options(leaks) {
        for theirs in env::var(variable).unwrap_or_default().split([':', ',', ' ']) {
            let Some((name, _)) = theirs.split_once('=') else { continue };
            let own = ours.split(':').find(|own| own.split('=').next() == Some(name));
            let value = theirs.replace("=true", "=1").replace("=false", "=0");
            sentences.extend(own.filter(|&own| own != value).map(|own| {
                format!("`{}` in {variable}, as gcdiff runs with `{own}`", excerpt(theirs, 60))
            }));
        }
    }
    sentences
}
