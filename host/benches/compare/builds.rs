//! This build of Wrack against another: that of the `quick` profile, or any that `--against` names.

use std::fs;
use std::path::Path;

use anyhow::Result;

use crate::rounds::ratio;
use crate::server::Server;
use crate::{Options, blog, figures, sql, tools, wrk};

/// The least part of the fully optimised build's rate that the `quick` one should keep.
const TARGET: &str = "0.92";

/// Starts a workload's server with this `isolation`.
type Start<'a> = &'a dyn Fn(&str) -> Result<Server>;

pub(crate) fn run(options: &Options) -> Result<()> {
    let (other, target) = match &options.against {
        Some(program) => (fs::canonicalize(program)?, ""),
        None => (tools::build_program("wrack", "quick")?, TARGET),
    };
    let hello = tools::hello()?;
    let books = sql::Books::new()?;
    let workloads: [(&str, Start<'_>); 3] = [
        ("hello", &|isolation| Server::wrack(&hello, &format!("isolation = '{isolation}'"))),
        ("rows", &|isolation| books.wrack(isolation)),
        ("article", &blog::article),
    ];

    let mut rows = Vec::new();
    for (workload, start) in workloads {
        for isolation in ["request", "reuse"] {
            let name = format!("{workload}, isolation = {isolation}");
            let measured = compare(&name, || start(isolation), &other, options)?;
            rows.push((format!("{name}: the other build, against this one"), measured, target));
        }
    }
    figures(&rows);
    Ok(())
}

/// Returns the other program's rate as a part of this one's.
///
/// Two processes of one program can differ in speed for as long as they run. So each
/// round has new ones.
fn compare(
    name: &str,
    start: impl Fn() -> Result<Server>,
    other: &Path,
    options: &Options,
) -> Result<String> {
    eprintln!("{name}");
    let mut ours = start()?;
    let mut theirs = start()?;
    let mut our_samples = Vec::new();
    let mut their_samples = Vec::new();
    for _ in 0..options.rounds {
        ours.restart("0")?;
        theirs.restart_as(other, "0")?;
        our_samples.push(wrk::measure(&ours, options.seconds)?);
        their_samples.push(wrk::measure(&theirs, options.seconds)?);
    }
    Ok(format!("{:.2}", ratio(&their_samples, &our_samples)))
}
