//! A `wrack` process that listens.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::SocketAddr;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use super::{App, Connection, Finished, Reply, eventually};

/// A running `wrack serve`, which is killed when this is dropped.
pub(crate) struct Served {
    pub(crate) app: App,
    pub(crate) address: SocketAddr,
    pub(crate) stdout: BufReader<ChildStdout>,
    child: Child,
    log: NamedTempFile,
}

impl Served {
    pub(crate) fn spawn(app: &App, command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let mut child =
            command.stdout(Stdio::piped()).stderr(File::create(&log).unwrap()).spawn().unwrap();
        let stdout = BufReader::new(child.stdout.take().unwrap());
        Self { address: ([127, 0, 0, 1], 0).into(), app: app.clone(), child, stdout, log }
    }

    pub(crate) fn once_listening(mut self) -> Self {
        let mut line = String::new();
        self.stdout.read_line(&mut line).unwrap();
        assert!(line.starts_with("Listening on "), "the server did not start: {line}");
        let address = line.trim().split_once("://").and_then(|(_, address)| address.parse().ok());
        self.address = address.unwrap_or(self.address);
        self
    }

    pub(crate) fn connect(&self) -> Connection {
        Connection::new(self.address)
    }

    pub(crate) fn get(&self, url: &str) -> Reply {
        self.request("GET", url, &[], "")
    }

    pub(crate) fn request(
        &self,
        method: &str,
        url: &str,
        headers: &[&str],
        body: impl AsRef<[u8]>,
    ) -> Reply {
        self.connect().start(method, url, headers, body).reply()
    }

    /// Sends a GET, and leaves the reply to be read later.
    pub(crate) fn begin(&self, url: &str) -> Connection {
        let mut connection = self.connect();
        connection.start("GET", url, &[], "");
        connection
    }

    #[track_caller]
    pub(crate) fn await_answer(&self, url: &str, body: &str) {
        eventually(body, || self.get(url).text() == body);
    }

    pub(crate) fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into()
    }

    /// Waits until `text` is in the log `times` times.
    #[track_caller]
    pub(crate) fn await_log(&self, text: &str, times: usize) {
        eventually(text, || self.log().matches(text).count() >= times);
    }

    /// The log, once all that the server had logged before this call has been written.
    pub(crate) fn settled_log(&self) -> String {
        // Lines are written in order, and a malformed path is logged before any middleware runs.
        let reply = self.get("/%");
        self.await_log(reply.failed_with(400), 1);
        self.log()
    }

    /// The lines that are tagged with a request's id.
    pub(crate) fn log_of(&self, request_id: &str) -> String {
        let tag = format!("request_id={request_id}");
        self.settled_log().split_inclusive('\n').filter(|line| line.contains(&tag)).collect()
    }

    /// Runs `wrack deploy app` on a component.
    pub(crate) fn deploy(&self, component: impl AsRef<[u8]>, flags: &[&str]) -> Finished {
        self.app.write("upload.wasm", component);
        self.app.run(&[&["deploy", "app", "upload.wasm"], flags].concat())
    }

    /// What `wrack versions app --json` prints.
    pub(crate) fn status(&self) -> serde_json::Value {
        serde_json::from_str(&self.app.run(&["versions", "app", "--json"]).success()).unwrap()
    }

    pub(crate) fn metrics(&self) -> String {
        self.metrics_in(".wrack")
    }

    pub(crate) fn metrics_in(&self, state: &str) -> String {
        let mut admin = UnixStream::connect(self.app.path(state).join("admin.sock")).unwrap();
        admin.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        std::io::read_to_string(admin).unwrap().split_once("\r\n\r\n").unwrap().1.into()
    }

    /// Sends a request to the admin socket, and returns all of the answer.
    pub(crate) fn ask_admin(&self, request: &str, body: &[u8]) -> String {
        let mut admin = UnixStream::connect(self.app.path(".wrack/admin.sock")).unwrap();
        let head = format!("{request} HTTP/1.0\r\ncontent-length: {}\r\n\r\n", body.len());
        // A refusal may close the socket before all of the body is sent.
        let _ = admin.write_all(&[head.as_bytes(), body].concat());
        let mut answer = Vec::new();
        let _ = admin.read_to_end(&mut answer);
        String::from_utf8(answer).unwrap()
    }

    /// The value of a series, which is given with its labels.
    pub(crate) fn metric(&self, series: &str) -> Option<f64> {
        self.metrics()
            .lines()
            .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }

    /// Where its admin API is on TCP, which it prints after its routes.
    pub(crate) fn admin_address(&mut self) -> SocketAddr {
        let mut lines = (&mut self.stdout).lines().map(Result::unwrap);
        lines
            .find_map(|line| line.strip_prefix("The admin API is on http://")?.parse().ok())
            .unwrap()
    }

    /// A path in its folder, with the mounts that it has.
    pub(crate) fn seen_by_host(&self, path: &str) -> PathBuf {
        format!("/proc/{}/cwd/{path}", self.child.id()).into()
    }

    pub(crate) fn open_files(&self) -> usize {
        fs::read_dir(format!("/proc/{}/fd", self.child.id())).unwrap().count()
    }

    pub(crate) fn resident_mib(&self) -> usize {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let kib = status.split_whitespace().skip_while(|&word| word != "RssAnon:").nth(1);
        kib.unwrap().parse::<usize>().unwrap() >> 10
    }

    /// As `kill -9` does.
    pub(crate) fn kill(self) -> App {
        self.app.clone()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub(crate) fn await_exit(&mut self) -> ExitStatus {
        eventually("the server to exit", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("the server's log:\n{:.8000}", self.log());
        }
    }
}
