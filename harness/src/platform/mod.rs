//! What gcdiff needs of the system, where Linux and macOS differ. Both folders give the same names.

#[cfg_attr(target_os = "linux", path = "linux/mod.rs")]
#[cfg_attr(target_os = "macos", path = "macos/mod.rs")]
mod system;

pub(crate) use system::*;

/// Whether libraries can be preloaded, and programs built again with hooks. Guidance and sanitizers need both.
#[cfg(feature = "cli")]
pub(crate) const HAS_INSTRUMENTS: bool = cfg!(target_os = "linux");

/// Whether `fix_addresses` has any effect.
#[cfg(feature = "cli")]
pub(crate) const FIXES_ADDRESSES: bool = cfg!(target_os = "linux");

/// What a process and its descendants have used. A runtime's command may be a wrapper.
#[cfg(feature = "cli")]
#[derive(Default)]
pub(crate) struct Usage {
    /// The processor time of all threads.
    pub(crate) time: std::time::Duration,
    pub(crate) resident_bytes: u64,
    /// Whether any thread runs, or waits only for a processor, a disk or a debugger.
    pub(crate) is_running: bool,
}
