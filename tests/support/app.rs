//! A temporary folder with an app in it, and the `wrack` processes that run there.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::Arc;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::{NamedTempFile, TempDir};

use super::{Connection, Reply, components, eventually};

/// A launcher that makes cargo build in this repository's target folder, where most is built already.
pub(crate) const SHARED_TARGET: &[&str] =
    &["env", concat!("CARGO_TARGET_DIR=", env!("CARGO_TARGET_TMPDIR"), "/..")];

#[derive(Clone)]
pub(crate) struct App(Arc<TempDir>);

impl App {
    pub(crate) fn empty() -> Self {
        Self(Arc::new(TempDir::new().unwrap()))
    }

    pub(crate) fn new(manifest: &str) -> Self {
        Self::empty().with("wrack.toml", manifest)
    }

    /// One handler, `app`, at `/`. `settings` continues its table and may go on to others.
    pub(crate) fn single(component: impl AsRef<[u8]>, settings: &str) -> Self {
        let route = "[[routes]]\npath = '/'\nhandler = 'app'";
        Self::new(&format!("[handlers.app]\ncomponent = 'app.wasm'\n{settings}\n{route}"))
            .with("app.wasm", component)
    }

    /// The probe as [`Self::single`], with the folder that its `/hold` waits on.
    pub(crate) fn probe(isolation: &str, settings: &str) -> Self {
        let settings = format!("isolation = '{isolation}'\ndirs.'/gate' = 'gate'\n{settings}");
        Self::single(components::probe(), &settings).with("gate/closed", "")
    }

    /// A copy of an example, with each of its crates built already.
    pub(crate) fn example(name: &str, crates: &[&str]) -> Self {
        let (app, folder) = (Self::empty(), components::repository().join("examples").join(name));
        let mut manifest = fs::read_to_string(folder.join("wrack.toml")).unwrap();
        for (number, path) in crates.iter().enumerate() {
            app.write(
                &format!("{number}.wasm"),
                components::build(&format!("examples/{name}/{path}")),
            );
            manifest = manifest
                .replace(&format!("crate = \"{path}\""), &format!("component = '{number}.wasm'"));
        }
        for part in ["db/migrations", "db/seeds.sql", "public"]
            .into_iter()
            .filter(|part| folder.join(part).exists())
        {
            fs::create_dir_all(app.path("db")).unwrap();
            std::os::unix::fs::symlink(folder.join(part), app.path(part)).unwrap();
        }
        app.with("wrack.toml", manifest)
    }

    /// Gives the crate here this repository's locked versions, so that little is compiled twice.
    pub(crate) fn with_locked_versions(self) -> Self {
        self.with("Cargo.lock", fs::read(components::repository().join("Cargo.lock")).unwrap())
    }

    pub(crate) fn with(self, file: &str, content: impl AsRef<[u8]>) -> Self {
        self.write(file, content);
        self
    }

    pub(crate) fn path(&self, file: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(file)
    }

    pub(crate) fn write(&self, file: &str, content: impl AsRef<[u8]>) {
        let path = self.path(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    /// Lets every request that is in the probe's `/hold` finish.
    pub(crate) fn release(&self) {
        self.write("gate/open", "");
    }

    /// `wrack` with these arguments, behind a `launcher` such as `taskset`.
    pub(crate) fn command(&self, launcher: &[&str], args: &[&str]) -> Command {
        let mut words = launcher.iter().chain(&[env!("CARGO_BIN_EXE_wrack")]).chain(args);
        let mut command = Command::new(words.next().unwrap());
        // A developer's own settings must not send a test to their database.
        command.env_remove("DATABASE_URL").env_remove("ADMIN_TOKEN").env_remove("BLOG_PASSWORD");
        command.args(words).current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    pub(crate) fn run(&self, args: &[&str]) -> Finished {
        Finished::from(&mut self.command(&[], args))
    }

    pub(crate) fn serve(self) -> Served {
        self.serve_with(&[], &[])
    }

    pub(crate) fn serve_with(self, launcher: &[&str], args: &[&str]) -> Served {
        self.start(launcher, "serve", args)
    }

    /// Runs a command that listens, and waits until it does.
    pub(crate) fn start(self, launcher: &[&str], command: &str, args: &[&str]) -> Served {
        self.launch(self.command(launcher, &[command, "--listen", "127.0.0.1:0"]).args(args))
    }

    pub(crate) fn launch(&self, command: &mut Command) -> Served {
        let log = NamedTempFile::new().unwrap();
        command.stdout(Stdio::piped()).stderr(File::create(&log).unwrap());
        let mut child = command.spawn().unwrap();
        let mut stdout = BufReader::new(child.stdout.take().unwrap());
        let mut line = String::new();
        stdout.read_line(&mut line).unwrap();

        let address = line.trim().split_once("://").and_then(|(_, address)| address.parse().ok());
        let unknown = SocketAddr::from(([127, 0, 0, 1], 0));
        let served =
            Served { address: address.unwrap_or(unknown), app: self.clone(), child, stdout, log };
        assert!(line.starts_with("Listening on "), "the server did not start: {line}");
        served
    }
}

/// A command that has run to its end.
#[derive(Debug)]
pub(crate) struct Finished {
    pub(crate) status: ExitStatus,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl From<&mut Command> for Finished {
    fn from(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status, stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Finished {
    #[track_caller]
    pub(crate) fn success(self) -> String {
        assert!(self.status.success(), "{self:?}");
        self.stdout
    }

    #[track_caller]
    pub(crate) fn failure(self) -> String {
        assert_eq!(self.status.code(), Some(1), "{self:?}");
        self.stderr
    }

    /// Asserts a failure that is explained in exactly one line, and returns the line.
    #[track_caller]
    pub(crate) fn error(self) -> String {
        // On a busy machine a deploy lasts long enough to report its progress.
        let stderr = self.failure();
        let stderr: String =
            stderr.split_inclusive('\n').skip_while(|line| line.starts_with("Compiling")).collect();
        assert!(stderr.starts_with("error: ") && stderr.lines().count() == 1, "{stderr}");
        stderr
    }
}

/// A running `wrack serve`, which is killed when this is dropped.
pub(crate) struct Served {
    pub(crate) app: App,
    pub(crate) address: SocketAddr,
    pub(crate) stdout: BufReader<ChildStdout>,
    child: Child,
    log: NamedTempFile,
}

impl Served {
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
        let mut admin = UnixStream::connect(self.app.path(".wrack/admin.sock")).unwrap();
        admin.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        std::io::read_to_string(admin).unwrap().split_once("\r\n\r\n").unwrap().1.into()
    }

    /// The value of a series, which is given with its labels.
    pub(crate) fn metric(&self, series: &str) -> Option<f64> {
        self.metrics()
            .lines()
            .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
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
