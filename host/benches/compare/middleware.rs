//! What middleware costs, and what a large static file does to memory.

use std::fs::File;
use std::io::{self, Write};
use std::net::TcpStream;

use anyhow::{Result, ensure};

use crate::rounds::{alternate, ratio};
use crate::server::{Server, TOKEN};
use crate::{Options, tools};

const FOUR: [&str; 4] = [
    "use = 'access-log'\nfile = 'access.log'\nrotate = '64MiB'\nkeep = 1",
    "use = 'cors'\norigins = 'https://example.com'",
    "use = 'headers'\ndefault.cache-control = 'no-cache'",
    "use = 'token-auth'\ntokens = 'benchmark'",
];

pub(crate) fn run(options: &Options) -> Result<()> {
    let hello = tools::hello()?;
    let with = |middleware: &[&str], path: &str| {
        let entries: String = middleware
            .iter()
            .map(|keys| format!("[[middleware]]\npath = '{path}'\n{keys}\n"))
            .collect();
        let mut server = Server::wrack(&hello, &format!("isolation = 'reuse'\n{entries}"))?;
        server.headers = vec![TOKEN.into(), "origin: https://example.com".into()];
        anyhow::Ok(server)
    };
    let servers = [
        ("no middleware", with(&[], "/")?),
        ("access log, CORS, headers and token", with(&FOUR, "/")?),
        ("the same, narrowed to another path", with(&FOUR, "/elsewhere")?),
    ];
    let [none, four, elsewhere] = alternate(&servers, options)?;

    let folder = tempfile::tempdir()?;
    File::create(folder.path().join("large"))?.set_len(1 << 30)?;
    let mut server = with(&[&format!("use = 'static'\ndir = {:?}", folder.path())], "/files")?;
    server.restart("0")?;
    let growth = growth_while_fetching(&server, "/files/large")?;

    crate::figures(&[
        ("four middleware, against none", format!("{:.2}", ratio(&four, &none)), "0.8"),
        (
            "four narrowed to another path, against none",
            format!("{:.2}", ratio(&elsewhere, &none)),
            "near 1",
        ),
        ("MiB more resident while sending a 1 GiB file", format!("{growth:.1}"), "under 10"),
    ]);
    Ok(())
}

fn growth_while_fetching(server: &Server, url: &str) -> Result<f64> {
    let before = server.resident_mib()?;
    let (received, peak) = server.peak_during(|| {
        let mut stream = TcpStream::connect(server.address)?;
        write!(stream, "GET {url} HTTP/1.0\r\n\r\n")?;
        Ok(io::copy(&mut stream, &mut io::sink())?)
    })?;
    ensure!(received > 1 << 30, "only {received} bytes came");
    Ok(peak - before)
}
