//! A temporary folder with an app in it, and the `wrack` commands that run there.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::{Arc, OnceLock};

use tempfile::TempDir;

use super::{Served, components, store};

/// A launcher that makes cargo build in this repository's target folder, where most is built already.
pub(crate) const SHARED_TARGET: &[&str] =
    &["env", concat!("CARGO_TARGET_DIR=", env!("CARGO_TARGET_TMPDIR"), "/..")];

/// A file in the state folder, and its content.
pub(crate) type Code = OnceLock<(String, Vec<u8>)>;

#[derive(Clone)]
pub(crate) struct App {
    folder: Arc<TempDir>,
    /// The URL of its shared state, which goes into every manifest that is written for it.
    pub(crate) state: Option<String>,
}

impl App {
    pub(crate) fn empty() -> Self {
        Self { folder: Arc::new(TempDir::new().unwrap()), state: store::for_new_app() }
    }

    /// A folder for an app that is only packed, and so has no state.
    pub(crate) fn source() -> Self {
        Self { folder: Arc::new(TempDir::new().unwrap()), state: None }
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
        static CODE: Code = Code::new();
        let settings = format!("isolation = '{isolation}'\ndirs.'/gate' = 'gate'\n{settings}");
        Self::single(components::probe(), &settings).with("gate/closed", "").compiled_once(&CODE)
    }

    /// A copy of an example, with each of its crates built already.
    pub(crate) fn example(name: &str, crates: &[&str]) -> Self {
        let app = Self::empty();
        let folder = components::repository().join("examples").join(name);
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
            Finished::from(Command::new("cp").arg("-R").arg(folder.join(part)).arg(app.path(part)))
                .success();
        }
        app.with("wrack.toml", manifest)
    }

    /// Gives the crate here this repository's locked versions, so that little is compiled twice.
    pub(crate) fn with_locked_versions(self) -> Self {
        self.with("Cargo.lock", fs::read(components::repository().join("Cargo.lock")).unwrap())
    }

    /// Has it keep its state in this database.
    pub(crate) fn sharing(self, url: &str) -> Self {
        let manifest = fs::read(self.path("wrack.toml")).unwrap();
        Self { state: Some(url.into()), ..self }.with("wrack.toml", manifest)
    }

    /// Gives it the machine code for its `app.wasm`, which is compiled for the first app that asks.
    pub(crate) fn compiled_once(self, code: &Code) -> Self {
        let (name, content) = code.get_or_init(|| {
            let grants = "kv = true\nsession = true\nactive_sessions = true\njobs = true\ndatabases = 'main'\n[databases.main]";
            let served = Self::single(fs::read(self.path("app.wasm")).unwrap(), grants).serve();
            let entry = served.app.path(".wrack/compiled").read_dir().unwrap().next().unwrap().unwrap();
            (format!(".wrack/compiled/{}", entry.file_name().display()), fs::read(entry.path()).unwrap())
        });
        self.with(name, content)
    }

    pub(crate) fn with(self, file: &str, content: impl AsRef<[u8]>) -> Self {
        self.write(file, content);
        self
    }

    pub(crate) fn path(&self, file: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(file)
    }

    pub(crate) fn write(&self, file: &str, content: impl AsRef<[u8]>) {
        let path = self.path(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let state = self.state.as_ref().filter(|_| {
            file == "wrack.toml" && !String::from_utf8_lossy(content.as_ref()).contains("state =")
        });
        let state = state.map(|url| format!("state = '{url}'\n")).unwrap_or_default();
        fs::write(path, [state.as_bytes(), content.as_ref()].concat()).unwrap();
    }

    /// Lets every request that is in the probe's `/hold` finish.
    pub(crate) fn release(&self) {
        self.write("gate/open", "");
    }

    /// `wrack` with these arguments, behind a `launcher` such as `taskset`.
    pub(crate) fn command(&self, launcher: &[&str], args: &[&str]) -> Command {
        // Another build, to see that a test fails on it or to record what a release offers.
        let other = std::env::var("WRACK_UNDER_TEST");
        let wrack = [other.as_deref().unwrap_or(env!("CARGO_BIN_EXE_wrack"))];
        let mut words = launcher.iter().chain(&wrack).chain(args);
        let mut command = Command::new(words.next().unwrap());
        // A developer's own settings must not send a test to their database.
        command.env_remove("DATABASE_URL").env_remove("ADMIN_TOKEN").env_remove("BLOG_PASSWORD");
        command.args(words).current_dir(&*self.folder).stdin(Stdio::null());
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
        Served::spawn(self, command).once_listening()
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
        let is_progress =
            |line: &&str| ["Compiling", "Uploading"].iter().any(|s| line.starts_with(s));
        let stderr: String = stderr.split_inclusive('\n').skip_while(is_progress).collect();
        assert!(stderr.starts_with("error: ") && stderr.lines().count() == 1, "{stderr}");
        stderr
    }
}
