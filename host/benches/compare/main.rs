//! Compares Wrack with bare hyper and `wasmtime serve` on one JSON answer.
//!
//! `cargo bench` runs it; `docs/performance.md` has the method. After `--`, `--rounds N` and
//! `--seconds N` change its length.

mod bare;
mod server;
mod tools;
mod wrk;

use std::fs;
use std::path::Path;

use anyhow::Result;
use clap::Parser;

use self::server::Server;
use self::wrk::Sample;

/// The allocator of the `wrack` binary, so that bare hyper is at no disadvantage.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
struct Options {
    /// How many times each server is measured
    #[arg(long, default_value_t = 15, value_parser = clap::value_parser!(u32).range(1..=25))]
    rounds: u32,
    /// How long each measurement lasts
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u32).range(1..=60))]
    seconds: u32,
    /// Be the bare hyper server, on this address
    #[arg(long, hide = true)]
    bare: Option<String>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<()> {
    let options = Options::parse();
    if let Some(address) = options.bare {
        return bare::serve(&address);
    }
    tools::require(&["wrk", "taskset"])?;
    let wasmtime = tools::wasmtime()?;
    let hello = tools::build("../examples/hello")?;
    let wasi_hello = tools::build("benches/wasi-hello")?;

    let folder = tempfile::tempdir()?;
    let wrack = |isolation: &str| {
        let manifest = folder.path().join(format!("{isolation}.toml"));
        let handler = format!("{{ component = {hello:?}, isolation = {isolation:?} }}");
        fs::write(
            &manifest,
            format!("handlers.a = {handler}\nroutes = [{{ path = '/', handler = 'a' }}]"),
        )?;
        let program = Path::new(env!("CARGO_BIN_EXE_wrack"));
        Server::start(program, &["serve", &manifest.to_string_lossy(), "--listen"])
    };
    let peer = |reuse: &str| {
        let component = wasi_hello.to_string_lossy();
        Server::start(
            &wasmtime,
            &["serve", "-Scli", &component, "--max-instance-reuse-count", reuse, "--addr"],
        )
    };
    let servers = [
        ("bare hyper", Server::start(&std::env::current_exe()?, &["--bare"])?),
        ("Wrack, reuse", wrack("reuse")?),
        ("wasmtime serve, reuse", peer("10000")?),
        ("Wrack, instance per request", wrack("request")?),
        ("wasmtime serve, instance per request", peer("1")?),
    ];
    let idle = servers[3].1.resident_mib()?;

    let mut samples = servers.each_ref().map(|_| Vec::new());
    for round in 1..=options.rounds {
        eprintln!("round {round} of {}", options.rounds);
        for ((_, server), samples) in servers.iter().zip(&mut samples) {
            samples.push(wrk::measure(server, options.seconds)?);
        }
    }
    let medians = samples.map(|samples| Sample::median(&samples));

    println!(
        "\n| server | requests a second | CPU µs a request | p99 ms |\n| --- | --: | --: | --: |"
    );
    for ((name, _), Sample { rate, cpu_micros, p99_millis }) in servers.iter().zip(&medians) {
        println!("| {name} | {rate:.0} | {cpu_micros:.1} | {p99_millis:.2} |");
    }
    let [hyper, reuse, peer_reuse, fresh, peer_fresh] = medians.map(|sample| sample.rate);
    println!("\n| figure | measured | target |\n| --- | --: | --: |");
    println!(
        "| instance per request, against `wasmtime serve` | {:.2} | 2.5 |",
        fresh / peer_fresh
    );
    println!("| reuse, against bare hyper | {:.2} | 0.75 |", reuse / hyper);
    println!("| reuse, against `wasmtime serve` with reuse | {:.2} | |", reuse / peer_reuse);
    println!("| idle with one handler, MiB resident | {idle:.1} | under 40 |");
    Ok(())
}
