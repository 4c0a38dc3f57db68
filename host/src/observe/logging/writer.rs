//! A bounded queue of log lines, and the thread that writes it out.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime};
use std::{fmt, mem, thread};

use parking_lot::{Condvar, Mutex};

use super::Rotation;
use super::file::LogFile;
use crate::Error;

const MAX_QUEUED_BYTES: usize = 4 << 20;

/// The pause after each write. A quiet log is written at once, and a busy one in batches.
const PAUSE: Duration = Duration::from_millis(20);

/// How often a loss of lines is reported.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);

/// Every writer that is open, so that two for one file share a queue and rotate it once.
static OPEN: Mutex<BTreeMap<String, Weak<Queue>>> = Mutex::new(BTreeMap::new());

/// Takes log lines without ever blocking, and has a thread write them.
///
/// Lines that the disk is too slow or too full for are dropped and counted, and a warning says how
/// many. Each call to [`write`](Write::write) must be whole lines, as `tracing` makes them.
#[derive(Clone)]
pub struct LogWriter(Arc<Queue>);

struct Queue {
    name: String,
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    lines: Vec<u8>,
    is_writing: bool,
    dropped: u64,
    /// When to rotate the file, and how many old files to keep.
    rotation: (Rotation, usize),
}

enum Sink {
    Stdout,
    Stderr,
    File(LogFile),
}

impl LogWriter {
    /// Writes to stdout.
    pub fn stdout() -> Self {
        Self::shared("stdout".into(), Sink::Stdout)
    }

    /// Writes to stderr.
    pub fn stderr() -> Self {
        Self::shared("stderr".into(), Sink::Stderr)
    }

    /// Appends to a file, whose folder is created, and keeps `keep` old ones when it rotates.
    pub fn file(path: impl Into<PathBuf>, rotation: Rotation, keep: usize) -> Result<Self, Error> {
        let path = path.into();
        let opened = std::path::absolute(&path)
            .and_then(|full| Ok((full.display().to_string(), LogFile::open(full)?)));
        let (name, file) = opened.map_err(|cause| Error::Log { path, cause })?;
        let writer = Self::shared(name, Sink::File(file));
        writer.0.state.lock().rotation = (rotation, keep);
        Ok(writer)
    }

    /// How many lines have been lost.
    pub fn dropped(&self) -> u64 {
        self.0.state.lock().dropped
    }

    /// Waits up to `timeout` for all writers to have written what they hold. Call it before exiting.
    pub fn flush_all(timeout: Duration) {
        let deadline = Instant::now() + timeout;
        let open: Vec<_> = OPEN.lock().values().filter_map(Weak::upgrade).collect();
        for queue in open {
            let is_busy = |state: &mut State| state.is_writing || !state.lines.is_empty();
            queue.changed.wait_while_until(&mut queue.state.lock(), is_busy, deadline);
        }
    }

    pub(crate) fn push(&self, line: &[u8]) {
        let mut state = self.0.state.lock();
        if state.lines.len() + line.len() > MAX_QUEUED_BYTES {
            state.dropped += 1;
        } else {
            state.lines.extend_from_slice(line);
            self.0.changed.notify_all();
        }
    }

    fn shared(name: String, sink: Sink) -> Self {
        let mut open = OPEN.lock();
        if let Some(queue) = open.get(&name).and_then(Weak::upgrade) {
            return Self(queue);
        }
        let state = State {
            lines: Vec::new(),
            is_writing: false,
            dropped: 0,
            rotation: (Rotation::Never, 0),
        };
        let queue =
            Arc::new(Queue { name: name.clone(), state: state.into(), changed: Condvar::new() });
        open.insert(name, Arc::downgrade(&queue));
        let drained = Arc::clone(&queue);
        // Without a thread the queue fills, and then lines are counted as dropped.
        let _ = thread::Builder::new().name("wrack-log".into()).spawn(move || drained.drain(sink));
        Self(queue)
    }
}

impl Queue {
    fn drain(self: Arc<Self>, mut sink: Sink) {
        let mut batch = Vec::new();
        let mut reported = 0;
        let mut last_report = Instant::now();
        let mut failure = None;
        while !self.is_abandoned() {
            let mut state = self.state.lock();
            let is_idle = |state: &mut State| state.lines.is_empty();
            self.changed.wait_while_for(&mut state, is_idle, REPORT_INTERVAL);
            mem::swap(&mut state.lines, &mut batch);
            state.is_writing = true;
            let (rotation, keep) = state.rotation;
            drop(state);

            let mut unwritten = &batch[..];
            let outcome = match &mut sink {
                _ if batch.is_empty() => Ok(()),
                Sink::Stdout => write_lines(io::stdout(), &mut unwritten),
                Sink::Stderr => write_lines(io::stderr(), &mut unwritten),
                Sink::File(file) => file.write(&mut unwritten, rotation, keep, SystemTime::now()),
            };
            failure = outcome.err().or(failure);

            let mut state = self.state.lock();
            state.dropped += unwritten.iter().filter(|&&byte| byte == b'\n').count() as u64;
            state.is_writing = false;
            let dropped = state.dropped;
            drop(state);
            self.changed.notify_all();
            batch.clear();

            if dropped > reported && last_report.elapsed() >= REPORT_INTERVAL {
                let cause =
                    failure.take().map_or("it is too slow".into(), |cause| cause.to_string());
                tracing::warn!(
                    total = dropped,
                    "dropped {} lines of the log {}: {cause}",
                    dropped - reported,
                    self.name
                );
                reported = dropped;
                last_report = Instant::now();
            }
            thread::sleep(PAUSE);
        }
    }

    /// Unregisters the queue and returns true, if it is empty and no writer is left. `OPEN` stays
    /// locked throughout, so that no new writer picks up the queue just as its thread ends.
    fn is_abandoned(self: &Arc<Self>) -> bool {
        let mut open = OPEN.lock();
        Arc::strong_count(self) == 1
            && self.state.lock().lines.is_empty()
            && open.remove(&self.name).is_some()
    }
}

/// Writes all of `lines`, and leaves `lines` empty if that succeeds.
fn write_lines(mut stream: impl Write, lines: &mut &[u8]) -> io::Result<()> {
    stream.write_all(lines)?;
    *lines = &[];
    Ok(())
}

impl Write for LogWriter {
    fn write(&mut self, lines: &[u8]) -> io::Result<usize> {
        self.push(lines);
        Ok(lines.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl fmt::Debug for LogWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("LogWriter").field(&self.0.name).finish()
    }
}
