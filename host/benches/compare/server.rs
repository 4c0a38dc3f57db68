//! A server under test: a child process on loopback, pinned to the first core.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};

pub(crate) struct Server {
    pub(crate) address: SocketAddr,
    child: Child,
}

impl Server {
    /// Runs `program` with a free address after `args`, and waits for the right answer from it.
    pub(crate) fn start(program: &Path, args: &[&str]) -> Result<Self> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let mut command = Command::new("taskset");
        command.args(["-c", "0"]).arg(program).args(args).arg(address.to_string());
        // `wasmtime serve` reports every connection that `wrk` drops.
        command.stdout(Stdio::null()).stderr(Stdio::null());
        let mut server = Self { address, child: command.spawn()? };

        let start = Instant::now();
        let mut stream = loop {
            if let Ok(stream) = TcpStream::connect(address) {
                break stream;
            }
            let starting = server.child.try_wait()?.is_none() && start.elapsed().as_secs() < 60;
            ensure!(starting, "{} did not start", program.display());
            thread::sleep(Duration::from_millis(20));
        };
        let mut answer = String::new();
        stream.write_all(b"GET / HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n")?;
        stream.read_to_string(&mut answer)?;
        ensure!(answer.ends_with(r#"{"message":"Hello, world!"}"#), "a wrong answer: {answer}");
        Ok(server)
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
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let kib = status.split_whitespace().skip_while(|&word| word != "VmRSS:").nth(1);
        Ok(kib.context("no VmRSS")?.parse::<f64>()? / 1024.0)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
