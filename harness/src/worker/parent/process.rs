//! One worker, as its parent holds it.

use std::io::{self, BufRead, BufReader, ErrorKind, PipeReader, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::child::{self, Owned};
use super::stack::Stack;
use super::{Launch, Linkage, exit_cause};
use crate::check::reports::PhaseNotes;
use crate::check::{Divergence, Violation};
use crate::files::shown;
use crate::limits;
use crate::subject::Phase;
use crate::worker::PAGE_VARIABLE;
use crate::worker::protocol::{self, Reply, Request};
use crate::worker::shared_memory::{Page, SharedPage};

/// How often a parent that waits looks up.
const POLL: Duration = Duration::from_millis(50);
/// How long a worker that has closed its socket gets to finish dying.
const GRACE: Duration = Duration::from_secs(1);
/// How long one that counts lines gets to finish its case and write them.
pub(in crate::worker) const COUNTING_TIME: Duration = Duration::from_secs(5);

#[allow(clippy::large_enum_variant, reason = "one is made for each reply, and taken apart at once")]
pub(crate) enum Event {
    Reply(Reply, Vec<u8>),
    /// Nothing happened for a moment.
    Silence,
    Died,
}

pub(crate) struct Worker {
    child: Owned,
    socket: BufReader<UnixStream>,
    page: SharedPage,
    output: Arc<Mutex<Vec<u8>>>,
    /// Disconnects when the output ends.
    output_end: Receiver<()>,
    pub(crate) started: Instant,
    /// Whether it must exit in good order, to write its counts of lines.
    counts_lines: bool,
    has_died: bool,
}

impl Worker {
    pub(crate) fn spawn(program: &Launch, linkage: &Linkage) -> Result<Self> {
        let no_page =
            || format!("cannot write a temporary file in {}", shown(&std::env::temp_dir()));
        let mut file = tempfile::tempfile().with_context(no_page)?;
        // A sparse file on a full disk would fail only later, as a bus error in the worker.
        file.write_all(&[0; SharedPage::BYTES]).with_context(no_page)?;
        let start = || -> io::Result<Self> {
            let (socket, their_socket) = UnixStream::pair()?;
            let (reader, writer) = io::pipe()?;
            socket.set_read_timeout(Some(POLL))?;
            let mut command = program.command(linkage)?;
            command.env(PAGE_VARIABLE, file.as_raw_fd().to_string());
            command.stdin(OwnedFd::from(their_socket)).stdout(writer.try_clone()?).stderr(writer);
            child::prepare_worker(&mut command, file.as_raw_fd());
            let child = Owned::spawn(&mut command)?;
            let page = SharedPage::map(&file)?;
            let output = Arc::default();
            let (ending, output_end) = mpsc::channel();
            let tail = Arc::clone(&output);
            thread::Builder::new().spawn(move || (keep_tail(reader, &tail), drop(ending)))?;
            Ok(Self {
                child,
                socket: BufReader::new(socket),
                page,
                output,
                output_end,
                started: Instant::now(),
                counts_lines: linkage.counts_lines,
                has_died: false,
            })
        };
        start().context("cannot start a worker process")
    }

    pub(crate) fn page(&self) -> &Page {
        &self.page
    }

    /// If the worker is gone, the next [`Worker::poll`] says so.
    pub(crate) fn send(&mut self, request: &Request, attachment: &[u8]) {
        _ = protocol::send(self.socket.get_mut(), request, attachment);
    }

    pub(crate) fn poll(&mut self) -> Event {
        // A process that the subject started may hold the socket open after the worker is gone.
        let was_alive =
            !self.socket.buffer().is_empty() || matches!(self.child.try_wait(), Ok(None));
        let event = match self.socket.fill_buf() {
            Err(error) if is_timeout(&error) && was_alive => Event::Silence,
            Ok([_, ..]) => protocol::receive(self)
                .map_or(Event::Died, |(reply, attachment)| Event::Reply(reply, attachment)),
            _ => Event::Died,
        };
        if let Event::Died = event {
            // The case that killed it has ended too.
            self.page.count_case();
        }
        event
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    /// The end of what the worker has printed.
    pub(crate) fn output(&self) -> String {
        let output = self.output.lock().unwrap_or_else(PoisonError::into_inner);
        String::from_utf8_lossy(&output[output.len().saturating_sub(limits::OUTPUT_BYTES)..])
            .into_owned()
    }

    /// Ends the worker, and returns the end of all that it printed.
    pub(crate) fn final_output(&mut self) -> String {
        self.dismiss();
        _ = self.output_end.recv_timeout(POLL);
        self.output()
    }

    fn dismiss(&mut self) {
        if self.counts_lines && !self.has_ended() {
            self.page.is_dismissed.store(1, Relaxed);
            _ = self.socket.get_ref().shutdown(Shutdown::Both);
            _ = self.output_end.recv_timeout(COUNTING_TIME);
        }
        _ = self.child.end();
    }

    /// Adds the stack of a call that did not return, unless what it had reported explains more.
    pub(crate) fn add_stack(&self, divergence: &mut Divergence) {
        if !self.has_died
            && (divergence.kind != Violation::Panic || divergence.phase == Phase::Threads)
        {
            return;
        }
        exit_cause::place(divergence, &Stack::read(&self.page.stack.get()));
        if self.has_died
            && let Ok(phase_notes) =
                serde_json::from_slice::<PhaseNotes>(&self.page.phase_notes.get())
        {
            phase_notes.amend(divergence);
        }
    }

    /// What a worker that died was doing, and what it died of.
    pub(crate) fn cause_of_death(&mut self, collector: &str) -> Result<Divergence> {
        _ = self.output_end.recv_timeout(GRACE);
        let status = self.child.end().context("cannot wait for a worker process")?;
        let output = self.output();
        anyhow::ensure!(
            self.page.heartbeat.read().has_begun(),
            "a worker process did not start ({status}): {}",
            output.trim()
        );
        // libFuzzer gives up between inputs, which is no fault of the subject's.
        let refusal = output.lines().find(|line| line.starts_with("ERROR: no interesting inputs"));
        if let Some(refusal) =
            refusal.filter(|_| status.code().is_some() && !self.page.heartbeat.read().is_in_call())
        {
            anyhow::bail!("libFuzzer sees no coverage of the subject: {refusal}");
        }
        self.has_died = true;
        Ok(exit_cause::cause(
            collector,
            self.page.heartbeat.read().phase(),
            exit_cause::Ending {
                verdict: self.page.verdict(),
                has_overflowed: self.page.has_overflowed.load(Relaxed) != 0,
            },
            status,
            &output,
        ))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.dismiss();
    }
}

/// Reads the rest of a message that has begun, for as long as the worker lives.
impl Read for Worker {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.socket.read(buffer) {
                Err(error) if is_timeout(&error) && self.child.try_wait()?.is_none() => {}
                read => return read,
            }
        }
    }
}

pub(crate) fn is_timeout(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted)
}

fn keep_tail(mut reader: PipeReader, tail: &Mutex<Vec<u8>>) {
    let mut buffer = [0; 4096];
    loop {
        let read = match reader.read(&mut buffer) {
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            Ok(0) | Err(_) => return,
            Ok(read) => read,
        };
        let mut tail = tail.lock().unwrap_or_else(PoisonError::into_inner);
        tail.extend_from_slice(&buffer[..read]);
        if tail.len() > 2 * limits::OUTPUT_BYTES {
            tail.drain(..limits::OUTPUT_BYTES);
        }
    }
}
