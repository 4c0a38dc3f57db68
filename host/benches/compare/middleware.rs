//! What middleware costs, and what a large static file does to memory.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::TcpStream;

use anyhow::{Result, ensure};

use crate::server::{Server, TOKEN};
use crate::throughput::{alternate, ratio};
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
        server.headers = &[TOKEN, "origin: https://example.com"];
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
    let server = with(&[&format!("use = 'static'\ndir = {:?}", folder.path())], "/files")?;
    let growth = growth_while_fetching(&server, "/files/large")?;

    println!("\n| figure | measured | target |\n| --- | --: | --: |");
    println!("| four middleware, against none | {:.2} | 0.8 |", ratio(&four, &none));
    println!(
        "| four narrowed to another path, against none | {:.2} | near 1 |",
        ratio(&elsewhere, &none)
    );
    println!("| MiB more resident while sending a 1 GiB file | {growth:.1} | under 10 |");
    Ok(())
}

fn growth_while_fetching(server: &Server, url: &str) -> Result<f64> {
    let before = server.resident_mib()?;
    let mut stream = TcpStream::connect(server.address)?;
    write!(stream, "GET {url} HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n")?;
    let (mut received, mut peak) = (0, before);
    while let read @ 1.. = io::copy(&mut (&stream).take(4 << 20), &mut io::sink())? {
        received += read;
        peak = peak.max(server.resident_mib()?);
    }
    ensure!(received > 1 << 30, "only {received} bytes came");
    Ok(peak - before)
}
