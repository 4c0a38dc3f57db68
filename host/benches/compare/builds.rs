//! This build of Wrack against another: that of the `quick` profile, or any that `--against` names.

use std::fs;
use std::path::Path;

use anyhow::Result;

use crate::rounds::{alternate, ratio};
use crate::server::Server;
use crate::{Options, blog, figures, sql, tools};

/// The least part of the fully optimised build's rate that the `quick` one should keep.
const TARGET: &str = "0.92";

pub(crate) fn run(options: &Options) -> Result<()> {
    let (other, target) = match &options.against {
        Some(program) => (fs::canonicalize(program)?, ""),
        None => (tools::build_program("wrack", "quick")?, TARGET),
    };
    let hello = tools::hello()?;
    let books = sql::Books::new()?;
    let workloads: [(&str, &dyn Fn(&str) -> Result<Server>); 3] = [
        ("hello", &|isolation| Server::wrack(&hello, &format!("isolation = '{isolation}'"))),
        ("rows", &|isolation| books.wrack(isolation)),
        ("article", &blog::article),
    ];

    let mut rows = Vec::new();
    for (workload, start) in workloads {
        for isolation in ["request", "reuse"] {
            let name = format!("{workload}, isolation = {isolation}");
            let measured = compare(&name, start(isolation)?, start(isolation)?, &other, options)?;
            rows.push((format!("{name}: the other build, against this one"), measured, target));
        }
    }
    figures(&rows);
    Ok(())
}

/// Gives the second server to the other program, and returns its rate as a part of the first's.
fn compare(
    name: &str,
    mut ours: Server,
    mut theirs: Server,
    other: &Path,
    options: &Options,
) -> Result<String> {
    // Both are restarted, so that neither still has the memory that compiling took.
    ours.restart("0")?;
    theirs.restart_as(other, "0")?;
    let servers =
        [(&*format!("{name}: this build"), ours), (&*format!("{name}: the other"), theirs)];
    let [ours, theirs] = alternate(&servers, options)?;
    Ok(format!("{:.2}", ratio(&theirs, &ours)))
}
