//! One JSON answer from Wrack, bare hyper and `wasmtime serve`, and then a large body.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use wasmparser::{Parser, Payload};

use crate::rounds::{alternate, ratio};
use crate::server::Server;
use crate::{Options, chart, figures, median, tools};

const REUSE: &str = "isolation = 'reuse'";

/// `wasmtime serve`, which uses an instance for this many requests.
fn peer(cores: &str, component: &Path, reuse: &str) -> Result<Server> {
    let args = [
        "serve",
        "-Scli",
        &component.to_string_lossy(),
        "--max-instance-reuse-count",
        reuse,
        "--addr",
    ];
    Server::on_cores(cores, &tools::wasmtime()?, &args)
}

fn hyper() -> Result<Server> {
    Server::pinned(&std::env::current_exe()?, &["--bare"])
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let hello = tools::hello()?;
    let wasi_hello = tools::build("benches/guests/wasi-hello")?;
    let laden = fs::read(tools::build("benches/guests/imports")?)?;
    let imports = count_imports(&laden)?;
    ensure!(imports >= 30, "the guest with many imports has only {imports}");
    let grants = "kv = true\nsession = true\ndatabases = 'main'\n[databases.main]";
    let servers = [
        ("bare hyper", hyper()?.saying_hello()?),
        ("Wrack, reuse", Server::wrack(&hello, REUSE)?),
        ("wasmtime serve, reuse", peer("0", &wasi_hello, "10000")?.saying_hello()?),
        ("Wrack, instance per request", Server::wrack(&hello, "")?),
        (&*format!("Wrack, the same with {imports} imports"), Server::wrack(&laden, grants)?),
        ("Wrack, the same with wasmtime's file", Server::wrack(&fs::read(&wasi_hello)?, "")?),
        ("wasmtime serve, instance per request", peer("0", &wasi_hello, "1")?.saying_hello()?),
    ];
    let idle = servers[3].1.resident_mib()?;

    let samples = alternate(&servers, options)?;
    let bars = servers
        .iter()
        .zip(&samples)
        .map(|((name, _), all)| (*name, median(all.iter().map(|sample| sample.rate))));
    chart::draw("Requests a second for a JSON answer, on one core", &Vec::from_iter(bars))?;
    let [hyper, reuse, peer_reuse, fresh, laden, standard, peer_fresh] = &samples;
    let against = |ours: &[_], theirs: &[_]| format!("{:.2}", ratio(ours, theirs));
    figures(&[
        ("instance per request, against `wasmtime serve`", against(fresh, peer_fresh), "3.5"),
        (
            &format!("the same with {imports} imports, and not {}", count_imports(&hello)?),
            against(laden, peer_fresh),
            "2.5",
        ),
        ("the same WASI 0.2 file in both", against(standard, peer_fresh), "1.5"),
        ("reuse, against bare hyper", against(reuse, hyper), "0.85"),
        ("reuse, against `wasmtime serve` with reuse", against(reuse, peer_reuse), "1.5"),
        ("idle with one handler, MiB resident", format!("{idle:.1}"), "under 40"),
    ]);
    Ok(())
}

/// The servers may use both cores, which they share with `wrk`.
pub(crate) fn on_two_cores(options: &Options) -> Result<()> {
    let hello = tools::hello()?;
    let wasi_hello = tools::build("benches/guests/wasi-hello")?;
    let wrack = |settings| {
        Server::wrack(&hello, settings).and_then(|mut server| server.restart("0,1").map(|_| server))
    };
    let servers = [
        ("Wrack, reuse", wrack(REUSE)?),
        ("wasmtime serve, reuse", peer("0,1", &wasi_hello, "10000")?),
        ("Wrack, instance per request", wrack("")?),
        ("wasmtime serve, instance per request", peer("0,1", &wasi_hello, "1")?),
    ];
    compare(&servers, options)
}

/// Each request sends 1 MiB, and gets it back.
pub(crate) fn with_a_large_body(options: &Options) -> Result<()> {
    let probe = fs::read(tools::build("../tests/fixtures/probe")?)?;
    let standard = tools::build("../tests/fixtures/standard-02")?;
    let echoing = |path: &str, mut server: Server| {
        server.path = path.into();
        server.body_size = 1 << 20;
        server
    };
    let servers = [
        ("Wrack, reuse", echoing("/body", Server::wrack_unchecked(&probe, REUSE)?)),
        ("wasmtime serve, reuse", echoing("/echo", peer("0", &standard, "10000")?)),
        ("Wrack, instance per request", echoing("/body", Server::wrack_unchecked(&probe, "")?)),
        ("wasmtime serve, instance per request", echoing("/echo", peer("0", &standard, "1")?)),
    ];
    compare(&servers, options)
}

fn compare(servers: &[(&str, Server); 4], options: &Options) -> Result<()> {
    let [reuse, peer_reuse, fresh, peer_fresh] = alternate(servers, options)?;
    figures(&[
        (
            "instance per request, against `wasmtime serve`",
            format!("{:.2}", ratio(&fresh, &peer_fresh)),
            "",
        ),
        ("both with reuse", format!("{:.2}", ratio(&reuse, &peer_reuse)), ""),
    ]);
    Ok(())
}

/// The host's functions that a component uses, with those that drop its resources.
fn count_imports(component: &[u8]) -> Result<usize> {
    let mut count = 0;
    for payload in Parser::new(0).parse_all(component) {
        if let Payload::ComponentCanonicalSection(functions) = payload? {
            let is_import =
                |function: &_| !matches!(function, wasmparser::CanonicalFunction::Lift { .. });
            count += functions.into_iter().flatten().filter(is_import).count();
        }
    }
    Ok(count)
}
