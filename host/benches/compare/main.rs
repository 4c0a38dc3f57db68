//! Measures Wrack, against its peers where it has them. `docs/performance.md` has the method.
//!
//! `cargo bench` runs every part, and `cargo bench -- PART` runs one.

mod apps;
#[path = "../../../tests/support/assembled.rs"]
mod assembled;
mod bare;
mod blog;
mod builds;
mod calls;
mod chart;
mod computing;
mod deploys;
mod dev;
mod fleet;
mod jobs;
mod kills;
mod languages;
mod middleware;
mod overload;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../../tests/support/postgres.rs"]
mod postgres;
mod recordings;
mod rounds;
mod scale;
mod sdk;
mod server;
mod sql;
mod streams;
mod throughput;
mod tools;
mod wrk;

use std::fmt::Display;
use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, ValueEnum};

/// The allocator of the `wrack` binary, so that bare hyper is at no disadvantage.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
struct Options {
    /// The parts to run [default: all]
    parts: Vec<Part>,
    /// How many times each server is measured
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..=25))]
    rounds: u32,
    /// How long each measurement lasts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=60))]
    seconds: u32,
    /// The `wrack` command that `builds` and `recordings` compare with [default for `builds`: the `quick` profile's]
    #[arg(long, value_name = "FILE")]
    against: Option<PathBuf>,
    /// Be the bare hyper server, on this address
    #[arg(long, hide = true)]
    bare: Option<String>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Part {
    Throughput,
    Cores,
    Body,
    Sdk,
    Axum,
    Calls,
    Jobs,
    Languages,
    Middleware,
    Sql,
    Blog,
    Scale,
    Streams,
    Overload,
    Computing,
    Deploys,
    Apps,
    Kills,
    Recordings,
    Fleet,
    Dev,
    Builds,
}

fn main() -> Result<()> {
    let options = Options::parse();
    if let Some(address) = &options.bare {
        return bare::serve(address);
    }
    tools::require(&["wrk", "taskset"])?;
    let parts = if options.parts.is_empty() { Part::value_variants() } else { &options.parts };
    for &part in parts {
        println!("\n## {part:?}");
        run(part, &options)?;
    }
    Ok(())
}

fn run(part: Part, options: &Options) -> Result<()> {
    match part {
        Part::Cores => throughput::on_two_cores(options),
        Part::Body => throughput::with_a_large_body(options),
        Part::Blog => blog::run(options),
        Part::Scale => scale::run(options),
        Part::Throughput => throughput::run(options),
        Part::Sdk => sdk::run(options),
        Part::Axum => sdk::against_axum(options),
        Part::Calls => calls::run(options),
        Part::Jobs => jobs::run(options),
        Part::Languages => languages::run(options),
        Part::Middleware => middleware::run(options),
        Part::Sql => sql::run(options),
        Part::Deploys => deploys::run(options),
        Part::Apps => apps::run(options),
        Part::Kills => kills::run(),
        Part::Recordings => recordings::run(options),
        Part::Streams => streams::run(),
        Part::Overload => overload::run(),
        Part::Computing => computing::run(),
        Part::Fleet => fleet::run(options),
        Part::Dev => dev::run(),
        Part::Builds => builds::run(options),
    }
}

/// What `postgres` calls when it finds no server to run.
fn skip<T>(_program: &str) -> Option<T> {
    None
}

/// Prints each figure's name, what was measured, and its target.
fn figures(rows: &[(impl Display, String, &str)]) {
    println!("\n| figure | measured | target |\n| --- | --: | --: |");
    for (name, measured, target) in rows {
        println!("| {name} | {measured} | {target} |");
    }
}

fn median(figures: impl IntoIterator<Item = f64>) -> f64 {
    let mut figures = Vec::from_iter(figures);
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}
