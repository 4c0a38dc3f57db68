//! Throwaway PostgreSQL servers on loopback.

use std::fs;
use std::io::{Seek, Write};
use std::net::TcpListener;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use rustix::process::geteuid;

use super::skip;

pub(crate) struct Postgres {
    programs: PathBuf,
    folder: PathBuf,
    /// The server refuses to run as root.
    user: Option<u32>,
    pub(crate) port: u16,
    /// Stops the server and deletes its folder when its stdin closes, however this process ends.
    janitor: Child,
}

impl Postgres {
    /// The server that tests share, each with a database of its own.
    pub(crate) fn shared() -> Option<&'static Self> {
        static SHARED: LazyLock<Option<Postgres>> = LazyLock::new(|| Postgres::new(&[], ""));
        SHARED.as_ref().or_else(|| skip("PostgreSQL"))
    }

    /// A server with these files in its data folder, and these lines in its configuration.
    pub(crate) fn new(files: &[(&str, &str)], settings: &str) -> Option<Self> {
        let server = Self::without_data(programs().or_else(|| skip("PostgreSQL"))?);
        let Self { user, port, .. } = server;
        server.run("initdb", &["-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "-N"]);
        let settings = format!(
            "port = {port}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''\nfsync = off\n{settings}"
        );
        let access = "host all postgres 127.0.0.1/32 trust\nhost replication postgres 127.0.0.1/32 trust\n\
            host all app 127.0.0.1/32 scram-sha-256";
        for (name, content) in
            [("postgresql.conf", &*settings), ("pg_hba.conf", access)].iter().chain(files)
        {
            let path = server.folder.join(name);
            fs::write(&path, content).unwrap();
            fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
            chown(&path, user, None).unwrap();
        }
        server.start();
        server.ask("CREATE ROLE app LOGIN CREATEDB PASSWORD 'p@ss'");
        Some(server)
    }

    fn without_data(programs: PathBuf) -> Self {
        let user = geteuid()
            .is_root()
            .then(|| output(Command::new("id").args(["-u", "postgres"])).trim().parse().unwrap());
        let folder = tempfile::tempdir_in("/tmp").unwrap().keep();
        chown(&folder, user, None).unwrap();
        let port = unused_port();
        let script = r#"read -r _; "$0/pg_ctl" stop -D "$1" -m immediate; rm -rf "$1""#;
        let janitor = as_user("sh", user)
            .args(["-c", script])
            .args([&programs, &folder])
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn();
        Self { programs, folder, user, port, janitor: janitor.unwrap() }
    }

    /// A running standby of it. From now on, a commit waits until that has it too.
    pub(crate) fn standby(&self) -> Self {
        let standby = Self::without_data(self.programs.clone());
        fs::set_permissions(&standby.folder, fs::Permissions::from_mode(0o700)).unwrap();
        let primary = format!("host=127.0.0.1 port={} user=postgres", self.port);
        standby.run("pg_basebackup", &["-D", ".", "-d", &primary, "-RN", "--checkpoint=fast"]);
        let settings = standby.folder.join("postgresql.conf");
        let port = format!("\nport = {}\n", standby.port);
        fs::write(&settings, fs::read_to_string(&settings).unwrap() + &port).unwrap();
        standby.start();
        self.set_standby_names("*");
        standby
    }

    pub(crate) fn promote(&self) {
        self.set_standby_names("");
        self.run("pg_ctl", &["promote", "--wait"]);
    }

    /// It waits for `remote_apply`, so that a read from the standby sees every commit.
    fn set_standby_names(&self, names: &str) {
        self.ask(&format!("ALTER SYSTEM SET synchronous_standby_names = '{names}'"));
        self.ask("ALTER SYSTEM SET synchronous_commit = remote_apply");
        self.ask("SELECT pg_reload_conf()");
    }

    pub(crate) fn start(&self) {
        self.run("pg_ctl", &["start", "--wait", "-l", "log"]);
    }

    pub(crate) fn stop(&self) {
        self.run("pg_ctl", &["stop", "--wait", "-m", "fast"]);
    }

    /// Stops it with no checkpoint, so that its next start is a recovery.
    pub(crate) fn crash(&self) {
        self.run("pg_ctl", &["stop", "--wait", "-m", "immediate"]);
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.folder.join("log")).unwrap()
    }

    /// Makes a database that an ordinary role owns, and returns its URL.
    pub(crate) fn database(&self) -> String {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = format!("test{}", COUNT.fetch_add(1, Ordering::Relaxed));
        self.ask(&format!("CREATE DATABASE {name} OWNER app"));
        format!("postgres://app:p%40ss@127.0.0.1:{}/{name}", self.port)
    }

    /// Runs SQL as the superuser.
    pub(crate) fn ask(&self, sql: &str) -> String {
        self.ask_in(&format!("postgres://postgres@127.0.0.1:{}/postgres", self.port), sql)
    }

    pub(crate) fn ask_in(&self, url: &str, sql: &str) -> String {
        self.run("psql", &["-XAt", url, "-c", sql]).trim().into()
    }

    /// Gives nothing if `psql` fails.
    pub(crate) fn try_in(&self, url: &str, sql: &str) -> Option<String> {
        let output = self.command("psql").args(["-XAtw", url, "-c", sql]).output().unwrap();
        output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().into())
    }

    /// Has `psql` run a script.
    pub(crate) fn run_file(&self, url: &str, script: &str) {
        let mut input = tempfile::tempfile().unwrap();
        input.write_all(script.as_bytes()).and_then(|()| input.rewind()).unwrap();
        output(self.command("psql").args(["-Xq", "-v", "ON_ERROR_STOP=1", url]).stdin(input));
    }

    pub(crate) fn dump(&self, url: &str, flags: &[&str]) -> String {
        output(self.command("pg_dump").args(flags).arg(url))
    }

    fn run(&self, program: &str, args: &[&str]) -> String {
        output(self.command(program).args(args))
    }

    fn command(&self, program: &str) -> Command {
        let mut command = as_user(self.programs.join(program), self.user);
        command
            .env("PGDATA", &self.folder)
            .env("HOME", &self.folder)
            .env("PGCLIENTENCODING", "UTF8");
        command.current_dir(&self.folder);
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.janitor.wait();
    }
}

/// A port for a server that takes a while to start. It is below those that the kernel gives to clients, one of which
/// could take it meanwhile.
pub(super) fn unused_port() -> u16 {
    static TAKEN: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
    let next = || {
        std::process::id() % 100 * 200 + TAKEN.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
    };
    let mut ports = std::iter::repeat_with(|| 10_000 + (next() % 20_000) as u16);
    ports.find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap()
}

fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn as_user(program: impl AsRef<Path>, user: Option<u32>) -> Command {
    let mut command = Command::new(program.as_ref());
    user.map(|user| command.uid(user));
    command
}

/// Debian keeps the server's programs off the path.
fn programs() -> Option<PathBuf> {
    let debian = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut folders =
        std::env::split_paths(&path).chain(debian.map(|entry| entry.path().join("bin")));
    folders.find(|folder| ["initdb", "psql"].iter().all(|name| folder.join(name).exists()))
}
