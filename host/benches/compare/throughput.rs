//! One JSON answer from Wrack, bare hyper and `wasmtime serve`.

use anyhow::Result;

use crate::server::Server;
use crate::wrk::{self, Sample};
use crate::{Options, median, tools};

pub(crate) fn run(options: &Options) -> Result<()> {
    let wasmtime = tools::wasmtime()?;
    let hello = tools::hello()?;
    let wasi_hello = tools::build("benches/wasi-hello")?;
    let peer = |reuse: &str| {
        let component = wasi_hello.to_string_lossy();
        Server::start(
            &wasmtime,
            &["serve", "-Scli", &component, "--max-instance-reuse-count", reuse, "--addr"],
        )
    };
    let servers = [
        ("bare hyper", Server::start(&std::env::current_exe()?, &["--bare"])?),
        ("Wrack, reuse", Server::wrack(&hello, "isolation = 'reuse'")?),
        ("wasmtime serve, reuse", peer("10000")?),
        ("Wrack, instance per request", Server::wrack(&hello, "")?),
        ("Wrack, the peer's component", Server::wrack(&std::fs::read(&wasi_hello)?, "")?),
        ("wasmtime serve, instance per request", peer("1")?),
    ];
    let idle = servers[3].1.resident_mib()?;

    let [hyper, reuse, peer_reuse, fresh, standard, peer_fresh] = alternate(&servers, options)?;
    println!("\n| figure | measured | target |\n| --- | --: | --: |");
    println!(
        "| instance per request, against `wasmtime serve` | {:.2} | 2.5 |",
        ratio(&fresh, &peer_fresh)
    );
    println!(
        "| the same, both with the same WASI 0.2 file | {:.2} | 1.5 |",
        ratio(&standard, &peer_fresh)
    );
    println!("| reuse, against bare hyper | {:.2} | 0.75 |", ratio(&reuse, &hyper));
    println!(
        "| reuse, against `wasmtime serve` with reuse | {:.2} | |",
        ratio(&reuse, &peer_reuse)
    );
    println!("| idle with one handler, MiB resident | {idle:.1} | under 40 |");
    Ok(())
}

/// Measures each server once in each round, and prints the medians.
pub(crate) fn alternate<const N: usize>(
    servers: &[(&str, Server); N],
    options: &Options,
) -> Result<[Vec<Sample>; N]> {
    let mut samples = [const { Vec::new() }; N];
    for round in 1..=options.rounds {
        eprintln!("round {round} of {}", options.rounds);
        for ((_, server), samples) in servers.iter().zip(&mut samples) {
            samples.push(wrk::measure(server, options.seconds)?);
        }
    }
    println!(
        "\n| server | requests a second | CPU µs a request | p99 ms |\n| --- | --: | --: | --: |"
    );
    for ((name, _), samples) in servers.iter().zip(&samples) {
        let of = |figure: fn(&Sample) -> f64| median(samples.iter().map(figure));
        println!(
            "| {name} | {:.0} | {:.1} | {:.2} |",
            of(|s| s.rate),
            of(|s| s.cpu_micros),
            of(|s| s.p99_millis)
        );
    }
    Ok(samples)
}

/// Compares within each round, since a shared machine's speed drifts from one round to the next.
pub(crate) fn ratio(ours: &[Sample], theirs: &[Sample]) -> f64 {
    median(ours.iter().zip(theirs).map(|(ours, theirs)| ours.rate / theirs.rate))
}
