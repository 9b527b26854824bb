//! What a library's symbols say of how it was built, and what a worker must load before it.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, LazyLock, OnceLock};
use std::{env, fs, io};

use anyhow::{Context, Result, ensure};
use object::{Object, ObjectSection, ObjectSymbol};

use super::Launch;
use super::preload::Preload;
use crate::platform::HAS_INSTRUMENTS;
use crate::worker::libfuzzer::DRIVER_VARIABLE;
use crate::worker::{COUNTING_VARIABLE, INSTRUMENTED_VARIABLE};

/// The default is for a subject that is part of this program.
#[derive(Clone, Debug, Default)]
pub(crate) struct Linkage {
    /// The argument of `-fsanitize` for each runtime that it needs, and that runtime.
    pub(crate) sanitizers: Vec<(&'static str, PathBuf)>,
    /// Whether it calls the functions of `-fsanitize-coverage`.
    has_hooks: bool,
    /// Whether it has the counters that libFuzzer reads.
    has_counters: bool,
    /// Whether it calls the functions of `-fsanitize=thread`, which are the scheduler's.
    pub(crate) calls_scheduler: bool,
    /// In the order in which they must be loaded.
    preloads: Vec<Arc<Preload>>,
    signal_stacks: Option<Arc<Preload>>,
    driver: Arc<OnceLock<Preload>>,
    /// Whether what is freed is to be filled, which is for a user's collector that has no sanitizer.
    pub(crate) fills_freed: bool,
    /// The commands that may be the compiler that built it.
    compilers: Vec<OsString>,
    pub(crate) is_by_root: bool,
    /// Whether it was built with `--coverage` or the like.
    pub(super) counts_lines: bool,
    /// The functions that it takes from other libraries.
    pub(crate) imports: BTreeSet<String>,
    /// It and those that it needs, apart from the system's, each with the name by which a program asks for it.
    pub(crate) files: Vec<(String, PathBuf)>,
}

/// What a library and those that it needs leave to the process.
#[derive(Default)]
struct Needs {
    symbols: BTreeSet<String>,
    /// The major version of clang, if that built any of them.
    clang: Option<String>,
    /// Whether one of them has that runtime inside it.
    has_thread_sanitizer: bool,
}

impl Linkage {
    pub(crate) fn of_this_program(is_user_s: bool) -> Self {
        Self {
            fills_freed: is_user_s && !cfg!(asan) && !crate::Poison::is_installed(),
            counts_lines: env::var_os("LLVM_PROFILE_FILE").is_some(),
            ..Self::default()
        }
    }

    /// A file that is no library has no needs, and the loader will say what is wrong with it.
    pub(crate) fn of_library(path: &Path) -> Result<Self> {
        let mut linkage = Self::default();
        let mut needs = Needs::default();
        if linkage.read(path, &mut needs).is_none() {
            return Ok(linkage);
        }
        let dependencies = dependencies(path);
        let named = |prefix: &str| {
            dependencies.iter().find(|path| {
                path.file_name()
                    .is_some_and(|name| name.as_encoded_bytes().starts_with(prefix.as_bytes()))
            })
        };
        let is_system = |path: &&PathBuf| {
            path.starts_with("/lib") || path.starts_with("/lib64") || path.starts_with("/usr/lib")
        };
        dependencies
            .iter()
            .filter(|path| !is_system(path))
            .for_each(|path| _ = linkage.read(path, &mut needs));
        let calls = |prefix: &str| needs.symbols.iter().any(|symbol| symbol.starts_with(prefix));
        ensure!(
            HAS_INSTRUMENTS
                || !["__asan_", "__ubsan_", "__tsan_", "__sanitizer_"].into_iter().any(calls),
            "a library with a sanitizer needs Linux; build it without -fsanitize"
        );
        ensure!(
            !calls("__msan_"),
            "its sanitizer needs the whole process built with it; use -fsanitize=address,undefined"
        );
        ensure!(
            named("libtsan.so").or(named("libclang_rt.tsan")).is_none()
                && !needs.has_thread_sanitizer,
            "it is linked with ThreadSanitizer's runtime, and gcdiff's scheduler must take the place of that; \
            give -fsanitize=thread when you compile (with -c), and not when you link"
        );
        linkage.calls_scheduler = calls("__tsan_");
        let clangs =
            needs.clang.iter().flat_map(|version| [format!("clang-{version}"), "clang".into()]);
        linkage.compilers =
            clangs.map(OsString::from).chain(env::var_os("CC")).chain(["cc".into()]).collect();
        for (sanitizer, prefix, of_gcc, of_clang) in [
            ("address", "__asan_", "libasan.so", "asan"),
            ("undefined", "__ubsan_", "libubsan.so", "ubsan_standalone"),
        ] {
            // clang's runtime for addresses holds the other one.
            let is_included = named(of_gcc).is_none()
                && needs.clang.is_some()
                && calls("__asan_")
                && sanitizer != "address";
            if calls(prefix) && !is_included {
                let own = || {
                    if needs.clang.is_some() {
                        linkage.clang_runtime(of_clang, "so")
                    } else {
                        linkage.compiler_file(of_gcc)
                    }
                };
                let runtime = named(of_gcc)
                    .or(named(&format!("libclang_rt.{of_clang}")))
                    .cloned()
                    .or_else(own);
                let missing = || {
                    format!(
                        "it was built with -fsanitize={sanitizer}, and that runtime cannot be found; install the compiler's (libclang-rt-dev for clang)"
                    )
                };
                linkage.sanitizers.push((sanitizer, runtime.with_context(missing)?));
            }
        }
        linkage.fills_freed = !calls("__asan_");
        linkage.has_hooks = calls("__sanitizer_cov_");
        linkage.has_counters = calls("__sanitizer_cov_8bit_counters_init");
        // A sanitizer's runtime has hooks too, which do nothing, so ours come first.
        if linkage.has_hooks {
            let hooks = Preload::compile(&linkage.compilers, include_str!("hooks.c"), &[]);
            linkage
                .preloads
                .push(hooks.context("it calls the hooks of -fsanitize-coverage")?.into());
        }
        // A runtime looks for the C++ functions that it wraps as it starts, before the subject is loaded.
        let of_cpp = ["libstdc++.so", "libc++abi.so"]
            .into_iter()
            .filter(|_| !linkage.sanitizers.is_empty())
            .filter_map(named);
        for library in linkage.sanitizers.iter().map(|(_, runtime)| runtime).chain(of_cpp) {
            linkage.preloads.push(Preload::of(library)?.into());
        }
        // AddressSanitizer gives threads such stacks itself. Without a compiler, only a backtrace is lost.
        let starts_threads = calls("pthread_create") || calls("_ZNSt6thread");
        if starts_threads && !calls("__asan_") && HAS_INSTRUMENTS {
            linkage.signal_stacks =
                Preload::compile(&linkage.compilers, include_str!("threads.c"), &[])
                    .map(Arc::new)
                    .ok();
        }
        Ok(Self { imports: needs.symbols, ..linkage })
    }

    fn read(&mut self, path: &Path, needs: &mut Needs) -> Option<()> {
        let bytes = path.is_file().then(|| fs::read(path).ok())??;
        let file = object::File::parse(&*bytes).ok()?;
        let own = path.file_name().unwrap_or_default().to_string_lossy();
        let own = if own.contains(".so") { own.into_owned() } else { format!("{own}.so") };
        self.files.push((soname(&file).unwrap_or(own), path.into()));
        let exports = |entry| {
            linked_symbols(&file).any(|(name, symbol)| symbol.is_definition() && name == entry)
        };
        self.is_by_root |= exports("gcdiff_rooted_entry") && !exports("gcdiff_entry");
        needs.has_thread_sanitizer |= exports("__tsan_init");
        let undefined =
            linked_symbols(&file).filter(|(_, symbol)| symbol.is_undefined() && !symbol.is_weak());
        needs.symbols.extend(undefined.map(|(name, _)| name.to_owned()));
        self.counts_lines |= file.section_by_name("__llvm_prf_cnts").is_some()
            || bytes.windows(6).any(|bytes| bytes == b".gcda\0");
        let comment = String::from_utf8_lossy(
            file.section_by_name(".comment")
                .and_then(|section| section.data().ok())
                .unwrap_or_default(),
        );
        let version = comment
            .split_once("clang version ")
            .map(|(_, rest)| rest.chars().take_while(char::is_ascii_digit).collect());
        needs.clang = needs.clang.take().or(version);
        Some(())
    }

    /// Whether libFuzzer can follow the library's code.
    pub(crate) fn is_instrumented(&self) -> bool {
        self.has_counters
    }

    pub(crate) fn has_hooks(&self) -> bool {
        self.has_hooks
    }

    /// How a shell line starts that builds a program with the library.
    pub(crate) fn compiler_line(&self) -> String {
        let is_from_clang = self
            .sanitizers
            .iter()
            .any(|(_, runtime)| runtime.to_string_lossy().contains("libclang_rt"));
        let flags: String =
            self.sanitizers.iter().map(|(name, _)| format!(" -fsanitize={name}")).collect();
        if is_from_clang {
            format!("clang{}", flags.replace("=address", "=address,undefined"))
        } else {
            format!("cc{flags}")
        }
    }

    /// Makes a library of clang's libFuzzer, for the workers to load.
    pub(crate) fn build_driver(&self) -> Result<()> {
        let archive = self
            .clang_runtime("fuzzer_no_main", "a")
            .context("clang's libFuzzer cannot be found; install libclang-rt-dev")?;
        // libFuzzer has hooks of its own, and must get those and not ours.
        let arguments = [
            archive.into(),
            "-Wl,-Bsymbolic".into(),
            "-lstdc++".into(),
            "-lm".into(),
            "-lpthread".into(),
        ];
        _ = self.driver.set(Preload::compile(
            &self.compilers,
            include_str!("driver.c"),
            &arguments,
        )?);
        Ok(())
    }

    pub(super) fn prepare(&self, command: &mut Command, launch: &Launch) -> io::Result<()> {
        static FREED: LazyLock<Option<Preload>> = LazyLock::new(|| {
            let compilers: Vec<OsString> =
                env::var_os("CC").into_iter().chain(["cc".into()]).collect();
            Preload::compile(&compilers, include_str!("freed.c"), &["-fno-builtin".into()]).ok()
        });
        static SCHEDULER: LazyLock<Result<Preload>> = LazyLock::new(Preload::scheduler);
        let leaves_freed = launch.has_no_poison || launch.has_sanitizer || launch.is_scheduled;
        let freed = (self.fills_freed && !leaves_freed && HAS_INSTRUMENTS)
            .then(|| FREED.as_ref())
            .flatten();
        let scheduler = (self.calls_scheduler || launch.is_scheduled).then(|| SCHEDULER.as_ref());
        let scheduler =
            scheduler.transpose().map_err(|error| io::Error::other(format!("{error:#}")))?;
        // The scheduler gives threads their stacks for signals itself.
        let signal_stacks = self.signal_stacks.as_deref().filter(|_| !launch.is_scheduled);
        let ours = self
            .preloads
            .iter()
            .map(Arc::as_ref)
            .chain(signal_stacks)
            .chain(freed)
            .chain(scheduler);
        if launch.replaces_this_process {
            ours.clone().try_for_each(Preload::keep_through_exec)?;
        }
        let ours = ours.map(|preload| preload.path.clone().into());
        let preloads: Vec<OsString> = ours.chain(env::var_os("LD_PRELOAD")).collect();
        if !preloads.is_empty() {
            command.env("LD_PRELOAD", preloads.join(":".as_ref()));
        }
        if self.has_hooks || !self.sanitizers.is_empty() {
            command.env(INSTRUMENTED_VARIABLE, "1");
        }
        command.envs(self.counts_lines.then_some((COUNTING_VARIABLE, "1")));
        command.envs(self.driver.get().map(|driver| (DRIVER_VARIABLE, &driver.path)));
        Ok(())
    }

    fn clang_runtime(&self, name: &str, extension: &str) -> Option<PathBuf> {
        let by_architecture =
            self.compiler_file(&format!("libclang_rt.{name}-{}.{extension}", env::consts::ARCH));
        by_architecture.or_else(|| self.compiler_file(&format!("libclang_rt.{name}.{extension}")))
    }

    fn compiler_file(&self, name: &str) -> Option<PathBuf> {
        self.compilers.iter().find_map(|compiler| {
            let output =
                Command::new(compiler).arg(format!("-print-file-name={name}")).output().ok()?;
            Some(PathBuf::from(String::from_utf8(output.stdout).ok()?.trim()))
                .filter(|path| path.is_absolute() && path.is_file())
        })
    }
}

/// The symbols that the loader sees, by their names in C.
fn linked_symbols<'data, 'file>(
    file: &'file object::File<'data>,
) -> impl Iterator<Item = (&'data str, object::Symbol<'data, 'file>)> {
    // Mach-O has one table for all symbols, and puts `_` before each name.
    let (symbols, prefix) = match file.format() {
        object::BinaryFormat::MachO => (file.symbols(), "_"),
        _ => (file.dynamic_symbols(), ""),
    };
    symbols.filter_map(move |symbol| Some((symbol.name().ok()?.strip_prefix(prefix)?, symbol)))
}

/// `None` also for one that is a path.
fn soname(file: &object::File) -> Option<String> {
    let object::File::Elf64(file) = file else { return None };
    let table = file.elf_dynamic_table().ok()?;
    let entry = table.iter().find(|entry| entry.tag == object::elf::DT_SONAME)?;
    let name = String::from_utf8(table.string(entry).ok()?.into()).ok()?;
    (!name.contains('/') && name.contains(".so")).then_some(name)
}

/// The libraries that the loader would bring in with this one.
fn dependencies(path: &Path) -> Vec<PathBuf> {
    let output = Command::new("ldd")
        .arg(path)
        .stdin(Stdio::null())
        .output()
        .map(|output| output.stdout)
        .unwrap_or_default();
    let listed = String::from_utf8_lossy(&output);
    listed
        .lines()
        .filter_map(|line| Some(line.split_once(" => ")?.1.rsplit_once(" (")?.0.into()))
        .collect()
}
