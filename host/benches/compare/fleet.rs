//! How long a deploy takes to reach three hosts, and what sharing a state costs a request.

use anyhow::{Context, Result, ensure};

use crate::postgres::Postgres;
use crate::rounds::{alternate, ratio};
use crate::server::{PATH, Server};
use crate::{Options, median, tools};

pub(crate) fn run(options: &Options) -> Result<()> {
    let postgres = Postgres::new(&[], "fsync = on").context("the benchmark needs PostgreSQL")?;
    let hello = tools::hello()?;
    let url = postgres.database();
    let host = || Server::wrack_sharing(&url, &hello, "");
    let servers =
        [("Wrack, own state", Server::wrack(&hello, "")?), ("Wrack, shared state", host()?)];
    let others = [host()?, host()?];
    let [own, shared] = alternate(&servers, options)?;

    let [(_, alone), (_, first)] = &servers;
    let at = hello.windows(6).position(|bytes| bytes == b"world!").context("no greeting")?;
    let mut one = Vec::new();
    let mut three = Vec::new();
    let mut rollbacks = Vec::new();
    for version in 0..21 {
        let mut component = hello.clone();
        let mark = format!("{version:06}");
        component[at..at + 6].copy_from_slice(mark.as_bytes());
        one.push(alone.manage("deploy", &component)?.as_secs_f64());
        three.push(first.manage("deploy", &component)?.as_secs_f64());
        for host in &others {
            ensure!(host.get(PATH)?.contains(&mark), "a host is behind");
        }
        rollbacks.push(first.manage("rollback", &[])?.as_secs_f64() * 1e3);
    }
    let slowest = three.iter().copied().fold(0.0, f64::max);

    crate::figures(&[
        ("shared state, against a host's own", format!("{:.2}", ratio(&shared, &own)), "near 1"),
        ("deploy to one host, s", format!("{:.2}", median(one)), ""),
        (
            "deploy to three hosts, s",
            format!("{:.2}, and at most {slowest:.2}", median(three)),
            "1 more than that",
        ),
        ("rollback on three hosts, ms", format!("{:.0}", median(rollbacks)), ""),
    ]);
    Ok(())
}
