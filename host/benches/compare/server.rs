//! A server under test: a child process on loopback.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

pub(crate) const WRACK: &str = env!("CARGO_BIN_EXE_wrack");
pub(crate) const HELLO: &str = r#"{"message":"Hello, world!"}"#;

/// What every server is asked for. Only the apps with routes care.
pub(crate) const PATH: &str = "/y/t/7";
pub(crate) const TOKEN: &str = "authorization: Bearer benchmark";

pub(crate) struct Server {
    pub(crate) address: SocketAddr,
    /// What `wrk` sends it. With a body, that is a POST.
    pub(crate) path: String,
    pub(crate) headers: Vec<String>,
    pub(crate) body_size: usize,
    /// Whether its answer to that is a failure.
    pub(crate) should_fail: bool,
    /// Whether it gets SIGTERM, since it has workers of its own to stop.
    pub(crate) stops_gently: bool,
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
        let route = "[[routes]]\npath = '/'\nhandler = 'app'";
        let manifest = format!(
            "state = '{state}'\n{route}\n[handlers.app]\ncomponent = 'app.wasm'\n{settings}"
        );
        Self::app("0", &manifest, &[("app.wasm".into(), component.into())])
    }

    /// `wrack serve` on these cores, once it answers.
    pub(crate) fn app(cores: &str, manifest: &str, files: &[(String, Vec<u8>)]) -> Result<Self> {
        // Beside the build, since the system's temporary folder may be in memory and never sync.
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        fs::write(folder.path().join("wrack.toml"), manifest)?;
        files
            .iter()
            .try_for_each(|(name, content)| fs::write(folder.path().join(name), content))?;
        let mut server = Self::serve(Path::new(WRACK), cores, folder.path())?;
        server.folder = Some(folder);
        Ok(server)
    }

    /// A build of `wrack serve` on a folder, once it answers.
    pub(crate) fn serve(program: &Path, cores: &str, app: &Path) -> Result<Self> {
        let server =
            Self::on_cores(cores, program, &["serve", &app.to_string_lossy(), "--listen"])?;
        // It listens before it has loaded its handlers, and answers after.
        let mut stream = TcpStream::connect(server.address)?;
        stream.write_all(b"GET /% HTTP/1.0\r\n\r\n")?;
        stream.read_exact(&mut [0]).context("Wrack did not start")?;
        Ok(server)
    }

    /// Kills it and starts it on these cores, and returns the time from the start to its first answer.
    pub(crate) fn restart(&mut self, cores: &str) -> Result<Duration> {
        self.restart_as(Path::new(WRACK), cores)
    }

    /// The same, with another build of the `wrack` command.
    pub(crate) fn restart_as(&mut self, program: &Path, cores: &str) -> Result<Duration> {
        self.child.kill().and_then(|()| self.child.wait())?;
        let start = Instant::now();
        let mut new = Self::serve(program, cores, self.folder()?)?;
        std::mem::swap(&mut self.child, &mut new.child);
        self.address = new.address;
        Ok(start.elapsed())
    }

    pub(crate) fn pinned(program: &Path, args: &[&str]) -> Result<Self> {
        Self::on_cores("0", program, args)
    }

    pub(crate) fn on_cores(cores: &str, program: &Path, args: &[&str]) -> Result<Self> {
        // `wasmtime serve` reports every connection that `wrk` drops.
        Self::spawn(
            Command::new("taskset")
                .args(["-c", cores])
                .arg(program)
                .args(args)
                .stderr(Stdio::null()),
        )
    }

    pub(crate) fn saying_hello(self) -> Result<Self> {
        let answer = self.get(PATH)?;
        ensure!(answer == HELLO, "a wrong answer: {answer}");
        Ok(self)
    }

    /// Runs `command` with a free address as its last argument, and waits until it listens.
    pub(crate) fn spawn(command: &mut Command) -> Result<Self> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let child = command.arg(address.to_string()).stdout(Stdio::null()).spawn()?;
        let start = Instant::now();
        let mut server = Self {
            address,
            path: PATH.into(),
            headers: Vec::new(),
            body_size: 0,
            should_fail: false,
            stops_gently: false,
            child,
            folder: None,
        };
        while TcpStream::connect(address).is_err() {
            let starting = server.child.try_wait()?.is_none() && start.elapsed().as_secs() < 60;
            ensure!(starting, "{command:?} did not start");
            thread::sleep(Duration::from_millis(5));
        }
        Ok(server)
    }

    pub(crate) fn folder(&self) -> Result<&Path> {
        Ok(self.folder.as_ref().context("it is not Wrack")?.path())
    }

    pub(crate) fn get(&self, path: &str) -> Result<String> {
        let cookies = self.headers.iter().find(|header| header.starts_with("cookie"));
        exchange(
            TcpStream::connect(self.address)?,
            &format!("GET {path}"),
            cookies.map_or(TOKEN, String::as_str),
            &[],
        )
    }

    /// Asks the admin API to `deploy` or `rollback`, and returns how long that took.
    pub(crate) fn manage(&self, action: &str, body: &[u8]) -> Result<Duration> {
        let start = Instant::now();
        self.ask_admin(&format!("POST /handlers/app/{action}"), body)?;
        Ok(start.elapsed())
    }

    pub(crate) fn ask_admin(&self, request: &str, body: &[u8]) -> Result<String> {
        let folder = fs::File::open(self.folder()?)?;
        let socket =
            format!("/proc/self/fd/{}/.wrack/admin.sock", std::os::fd::AsRawFd::as_raw_fd(&folder));
        exchange(UnixStream::connect(socket)?, request, TOKEN, body)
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

pub(crate) fn get_from(address: SocketAddr, path: &str) -> Result<String> {
    exchange(TcpStream::connect(address)?, &format!("GET {path}"), TOKEN, &[])
}

fn exchange(
    mut stream: impl Read + Write,
    request: &str,
    header: &str,
    body: &[u8],
) -> Result<String> {
    let head = format!(
        "{request} HTTP/1.1\r\nhost: a\r\n{header}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n",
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
        let signal = if self.stops_gently { Signal::TERM } else { Signal::KILL };
        if let Ok(None) = self.child.try_wait() {
            let _ = kill_process(Pid::from_child(&self.child), signal);
        }
        let _ = self.child.wait();
    }
}
