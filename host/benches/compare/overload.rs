//! One handler with ten times the clients that it has room for, beside a quiet one.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::server::Server;
use crate::{median, tools};

const SETTINGS: &str = "max_concurrency = 32\nmax_queue = 32\ntimeout = '1s'
    [handlers.quiet]\ncomponent = 'app.wasm'\n[[routes]]\npath = '/quiet'\nhandler = 'quiet'";

pub(crate) fn run() -> Result<()> {
    let mut server =
        Server::wrack_unchecked(&fs::read(tools::build("../tests/fixtures/probe")?)?, SETTINGS)?;
    server.restart("0")?;
    let idle = server.resident_mib()?;
    let mut wrk = Command::new("taskset");
    wrk.args([
        "-c",
        "1",
        "wrk",
        "-t1",
        "-c640",
        "-d12",
        &format!("http://{}/spin", server.address),
    ]);

    let mut refusals = Vec::new();
    let mut quiet = Vec::new();
    let ((), peak) = server.peak_during(|| {
        let mut wrk = wrk.stdout(Stdio::null()).spawn()?;
        let start = Instant::now();
        let mut shed = TcpStream::connect(server.address)?;
        let mut served = TcpStream::connect(server.address)?;
        std::thread::sleep(Duration::from_secs(1));
        while start.elapsed().as_secs() < 11 {
            refusals.extend(time(&mut shed, "/spin", "503")?);
            quiet.extend(time(&mut served, "/quiet/count", "200")?);
        }
        ensure!(wrk.wait()?.success(), "wrk failed");
        Ok(())
    })?;
    ensure!(
        !refusals.is_empty() && quiet.len() >= refusals.len(),
        "the wrong requests were refused"
    );

    crate::figures(&[
        ("ms to a 503", format!("{:.0}", median(refusals)), ""),
        ("ms to the quiet handler's answer", format!("{:.0}", median(quiet)), ""),
        ("MiB resident, idle and at most", format!("{idle:.0}, {peak:.0}"), "bounded"),
    ]);
    Ok(())
}

/// In milliseconds, if the answer has this status. It is short enough to come in one piece.
fn time(stream: &mut TcpStream, path: &str, status: &str) -> Result<Option<f64>> {
    let start = Instant::now();
    let mut answer = [0; 1024];
    stream.write_all(format!("GET {path} HTTP/1.1\r\nhost: a\r\n\r\n").as_bytes())?;
    ensure!(stream.read(&mut answer)? > 0, "the connection was closed");
    Ok(answer[9..].starts_with(status.as_bytes()).then(|| start.elapsed().as_secs_f64() * 1e3))
}
