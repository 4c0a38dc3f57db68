//! Servers measured in rounds, so that a shared machine's drift in speed affects them all alike.

use std::thread;

use anyhow::Result;

use crate::server::Server;
use crate::wrk::{self, Sample};
use crate::{Options, median};

/// Measures each server once in each round, and prints the medians.
pub(crate) fn alternate<const N: usize>(
    servers: &[(&str, Server); N],
    options: &Options,
) -> Result<[Vec<Sample>; N]> {
    in_rounds(servers, options, || {
        servers.each_ref().map(|(_, server)| wrk::measure(server, options.seconds))
    })
}

/// As [`alternate`], but loads all the servers at once, so that each gets an equal part of the core. Even a
/// drift from one second to the next then affects them alike, and a difference of a few percent shows.
pub(crate) fn together<const N: usize>(
    servers: &[(&str, Server); N],
    options: &Options,
) -> Result<[Vec<Sample>; N]> {
    in_rounds(servers, options, || {
        thread::scope(|scope| {
            let loads = servers
                .each_ref()
                .map(|(_, server)| scope.spawn(|| wrk::measure(server, options.seconds)));
            loads.map(|load| load.join().expect("the load does not panic"))
        })
    })
}

fn in_rounds<const N: usize>(
    servers: &[(&str, Server); N],
    options: &Options,
    measure: impl Fn() -> [Result<Sample>; N],
) -> Result<[Vec<Sample>; N]> {
    let mut samples = [const { Vec::new() }; N];
    for round in 1..=options.rounds {
        eprintln!("round {round} of {}", options.rounds);
        for (sample, samples) in measure().into_iter().zip(&mut samples) {
            samples.push(sample?);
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
