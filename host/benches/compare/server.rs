//! A server under test: a child process on loopback.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

pub(crate) const WRACK: &str = env!("CARGO_BIN_EXE_wrack");
pub(crate) const HELLO: &str = r#"{"message":"Hello, world!"}"#;

/// What every server is asked for. Only the apps with routes care.
pub(crate) const PATH: &str = "/y/t/7";
pub(crate) const TOKEN: &str = "authorization: Bearer benchmark";

pub(crate) struct Server {
    pub(crate) address: SocketAddr,
    /// What `wrk` sends it, besides a `Host`.
    pub(crate) headers: &'static [&'static str],
    child: Child,
    folder: Option<TempDir>,
}

impl Server {
    /// `wrack serve` with one handler, `app`, whose table `settings` continues.
    pub(crate) fn wrack(component: &[u8], settings: &str) -> Result<Self> {
        Self::wrack_unchecked(component, settings)?.saying_hello()
    }

    /// The same, for a handler that has another answer.
    pub(crate) fn wrack_unchecked(component: &[u8], settings: &str) -> Result<Self> {
        Self::wrack_sharing("", component, settings)
    }

    /// The same, with its state at this URL.
    pub(crate) fn wrack_sharing(state: &str, component: &[u8], settings: &str) -> Result<Self> {
        // Beside the build, since the system's temporary folder may be in memory and never sync.
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        let manifest = format!(
            "state = '{state}'\n[[routes]]\npath = '/'\nhandler = 'app'\n[handlers.app]\ncomponent = 'app.wasm'\n{settings}"
        );
        fs::write(folder.path().join("wrack.toml"), manifest)?;
        fs::write(folder.path().join("app.wasm"), component)?;
        let mut server = Self::pinned(
            Path::new(WRACK),
            &["serve", &folder.path().to_string_lossy(), "--listen"],
        )?;
        server.folder = Some(folder);
        Ok(server)
    }

    /// Runs `program` on the first core, and waits for the right answer from it.
    pub(crate) fn start(program: &Path, args: &[&str]) -> Result<Self> {
        Self::pinned(program, args)?.saying_hello()
    }

    fn pinned(program: &Path, args: &[&str]) -> Result<Self> {
        // `wasmtime serve` reports every connection that `wrk` drops.
        Self::spawn(
            Command::new("taskset").args(["-c", "0"]).arg(program).args(args).stderr(Stdio::null()),
        )
    }

    fn saying_hello(self) -> Result<Self> {
        let answer = self.get(PATH)?;
        ensure!(answer == HELLO, "a wrong answer: {answer}");
        Ok(self)
    }

    /// Runs `command` with a free address as its last argument, and waits until it listens.
    pub(crate) fn spawn(command: &mut Command) -> Result<Self> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let child = command.arg(address.to_string()).stdout(Stdio::null()).spawn()?;
        let (mut server, start) =
            (Self { address, headers: &[], child, folder: None }, Instant::now());
        while TcpStream::connect(address).is_err() {
            let starting = server.child.try_wait()?.is_none() && start.elapsed().as_secs() < 60;
            ensure!(starting, "{command:?} did not start");
            thread::sleep(Duration::from_millis(20));
        }
        Ok(server)
    }

    pub(crate) fn get(&self, path: &str) -> Result<String> {
        exchange(TcpStream::connect(self.address)?, &format!("GET {path}"), &[])
    }

    /// Asks the admin API to `deploy` or `rollback`, and returns how long that took.
    pub(crate) fn manage(&self, action: &str, body: &[u8]) -> Result<Duration> {
        let folder = fs::File::open(self.folder.as_ref().context("it has no admin API")?)?;
        let socket =
            format!("/proc/self/fd/{}/.wrack/admin.sock", std::os::fd::AsRawFd::as_raw_fd(&folder));
        let start = Instant::now();
        exchange(UnixStream::connect(socket)?, &format!("POST /handlers/app/{action}"), body)?;
        Ok(start.elapsed())
    }

    /// The time that all its threads have spent on a core, in the kernel too.
    pub(crate) fn cpu_time(&self) -> Result<Duration> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        let fields = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
        let ticks = fields.skip(11).take(2).map(str::parse::<u64>).sum::<Result<u64, _>>()?;
        // Linux always reports these in hundredths of a second.
        Ok(Duration::from_millis(10 * ticks))
    }

    pub(crate) fn resident_mib(&self) -> Result<f64> {
        self.mib("VmRSS:")
    }

    /// Also gives the most MiB that were resident meanwhile.
    pub(crate) fn peak_during<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
        // This resets the high-water mark.
        fs::write(format!("/proc/{}/clear_refs", self.child.id()), "5")?;
        Ok((work()?, self.mib("VmHWM:")?))
    }

    fn mib(&self, field: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let kib = status.split_whitespace().skip_while(|&word| word != field).nth(1);
        Ok(kib.with_context(|| format!("no {field}"))?.parse::<f64>()? / 1024.0)
    }
}

fn exchange(mut stream: impl Read + Write, request: &str, body: &[u8]) -> Result<String> {
    let head = format!(
        "{request} HTTP/1.1\r\nhost: a\r\n{TOKEN}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n",
        body.len()
    );
    stream.write_all(&[head.as_bytes(), body].concat())?;
    let mut answer = String::new();
    stream.read_to_string(&mut answer)?;
    ensure!(answer.starts_with("HTTP/1.1 200"), "{request} failed:\n{answer}");
    Ok(answer.split_once("\r\n\r\n").unwrap_or_default().1.into())
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
