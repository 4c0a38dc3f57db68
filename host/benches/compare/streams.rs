//! The memory that large bodies and idle subscribers take.

use std::fs;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::assembled::padded;
use crate::server::Server;
use crate::tools;

const GIB: u64 = 1 << 30;
const SUBSCRIBERS: usize = 10_000;
const UPGRADE: &str = "connection: upgrade\r\nupgrade: websocket\r\nsec-websocket-version: 13\r\n\
    sec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==\r\n";

pub(crate) fn run() -> Result<()> {
    let fixture =
        |name: &str| anyhow::Ok(fs::read(tools::build(&format!("../tests/fixtures/{name}"))?)?);
    let mut rows = Vec::new();
    for (kind, name) in
        [("the SDK", "streamer"), ("WASI 0.2", "standard-02"), ("WASI 0.3", "standard-03")]
    {
        let added = large_bodies(&fixture(name)?)?;
        rows.push((
            format!("MiB added by 1 GiB up and 1 GiB down, {kind}"),
            format!("{added:.1}"),
            "under 32",
        ));
    }
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })?;
    for (kind, headers) in [("event streams", ""), ("WebSockets", UPGRADE)] {
        let (kib, took) = subscribers(&fixture("talker")?, headers)?;
        rows.push((
            format!("KiB for each of {SUBSCRIBERS} idle {kind}"),
            format!("{kib:.1}"),
            "under 30",
        ));
        rows.push((
            "ms until all have a message, after a swap".into(),
            took.as_millis().to_string(),
            "",
        ));
    }
    crate::figures(&rows);
    Ok(())
}

/// The most that the resident memory rises by, in MiB.
fn large_bodies(component: &[u8]) -> Result<f64> {
    let mut server =
        Server::wrack_unchecked(component, "max_body = '2GiB'\nmax_response = '2GiB'")?;
    forget_compiling(&mut server)?;
    server.get("/count")?;
    let before = server.resident_mib()?;
    let ((), peak) = server.peak_during(|| {
        let mut upload = TcpStream::connect(server.address)?;
        write!(upload, "POST /size HTTP/1.0\r\ncontent-length: {GIB}\r\n\r\n")?;
        io::copy(&mut io::repeat(1).take(GIB), &mut upload)?;
        ensure!(io::read_to_string(upload)?.ends_with(&GIB.to_string()), "the upload fell short");

        let mut download = TcpStream::connect(server.address)?;
        write!(download, "GET /bytes?{} HTTP/1.0\r\n\r\n", GIB >> 16)?;
        ensure!(io::copy(&mut download, &mut io::sink())? > GIB, "the download fell short");
        Ok(())
    })?;
    Ok(peak - before)
}

/// What each one costs in KiB, and how long one message takes to reach them all.
fn subscribers(talker: &[u8], headers: &str) -> Result<(f64, Duration)> {
    let mut server =
        Server::wrack_unchecked(talker, "channels = 'news'\n[channels]\nheartbeat = '10m'")?;
    forget_compiling(&mut server)?;
    let subscribe = || {
        let mut stream = TcpStream::connect(server.address)?;
        stream.set_read_timeout(Some(Duration::from_secs(60)))?;
        stream.write_all(
            format!("GET /listen?to=news&greeting=hello! HTTP/1.1\r\nhost: a\r\n{headers}\r\n")
                .as_bytes(),
        )?;
        hear(&stream, "hello!").map(|()| stream)
    };
    let _first = subscribe()?;
    let before = server.resident_mib()?;
    let streams = (0..SUBSCRIBERS).map(|_| subscribe()).collect::<Result<Vec<_>>>()?;
    let each = (server.resident_mib()? - before) * 1024.0 / SUBSCRIBERS as f64;

    server.manage("deploy", &padded(talker, 1))?;
    let start = Instant::now();
    let mut publisher = TcpStream::connect(server.address)?;
    publisher.write_all(b"POST /publish/news HTTP/1.0\r\ncontent-length: 8\r\n\r\nswapped!")?;
    streams.iter().try_for_each(|stream| hear(stream, "swapped!"))?;
    Ok((each, start.elapsed()))
}

/// Reads as far as `text`, which ends with `!`.
fn hear(stream: &TcpStream, text: &str) -> Result<()> {
    let mut reader = BufReader::new(stream);
    let mut heard = Vec::new();
    while !heard.ends_with(text.as_bytes()) {
        ensure!(reader.read_until(b'!', &mut heard)? > 0, "a subscriber was dropped");
    }
    Ok(())
}

/// Memory that the compiler has freed would otherwise be used again, and hide what is added.
fn forget_compiling(server: &mut Server) -> Result<()> {
    server.restart("0").map(drop)
}
