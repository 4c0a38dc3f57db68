//! Servers measured in turn, so that a shared machine's drift in speed affects them all alike.

use anyhow::Result;

use crate::server::Server;
use crate::wrk::{self, Sample};
use crate::{Options, median};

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
