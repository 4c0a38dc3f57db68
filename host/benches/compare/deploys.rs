//! What deploys cost a host under load, and what the load costs them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use anyhow::Result;

use crate::assembled::{padded, saying};
use crate::server::{HELLO, Server};
use crate::wrk::{self, Sample};
use crate::{Options, median, tools};

const SWAPS: usize = 1000;

pub(crate) fn run(options: &Options) -> Result<()> {
    let hello = tools::hello()?;
    let server = Server::wrack(&hello, "")?;
    let mut version = 0;
    let mut deploy = || {
        version += 1;
        server.manage("deploy", &padded(&hello, version)).map(|took| took.as_secs_f64())
    };

    eprintln!("deploying to an idle host");
    let mut idle = Vec::new();
    let mut rollbacks = Vec::new();
    for _ in 0..21 {
        idle.push(deploy()?);
        rollbacks.push(server.manage("rollback", &[])?.as_secs_f64() * 1e3);
    }

    let mut loaded = Vec::new();
    let mut p99_ratios = Vec::new();
    for round in 1..=options.rounds.min(5) {
        eprintln!("deploying to a saturated host, round {round}");
        let steady = wrk::measure(&server, 2 * options.seconds)?;
        let (took, during) = under_load(&server, options.seconds, 32, &mut deploy)?;
        loaded.push(took);
        // The last sample runs on past the deploy.
        let samples = during.iter().take(during.len().max(2) - 1);
        p99_ratios.push(median(samples.map(|sample| sample.p99_millis)) / steady.p99_millis);
    }
    drop(server);

    eprintln!("swapping {SWAPS} times under load");
    let small = saying(HELLO);
    let server = Server::wrack(&small, "")?;
    let swap = |n| {
        server.manage("deploy", &padded(&small, n))?;
        server.resident_mib()
    };
    let (resident, samples) =
        under_load(&server, 1, 1, || (1..=SWAPS).map(swap).collect::<Result<Vec<_>>>())?;
    let requests: f64 = samples.iter().map(|sample| sample.rate).sum();
    let level = |at: usize| median(resident[at - 50..at].iter().copied());

    crate::figures(&[
        (&*format!("failed requests in {SWAPS} swaps, of about {requests:.0}"), "0".into(), "0"),
        (
            "MiB resident after 100, 500 and 1000 swaps",
            format!("{:.1}, {:.1}, {:.1}", level(100), level(500), level(1000)),
            "level",
        ),
        ("rollback through the admin socket, ms", format!("{:.1}", median(rollbacks)), "under 10"),
        ("p99 during a deploy, against steady", format!("{:.2}", median(p99_ratios)), "under 2"),
        ("deploy to an idle core, s", format!("{:.2}", median(idle)), ""),
        ("deploy to a saturated core, s", format!("{:.1}", median(loaded)), ""),
    ]);
    Ok(())
}

/// Keeps `wrk` running for as long as `work` takes. Any failed request is an error.
fn under_load<T>(
    server: &Server,
    seconds: u32,
    connections: u32,
    work: impl FnOnce() -> Result<T>,
) -> Result<(T, Vec<Sample>)> {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        let load = scope.spawn(|| {
            let runs =
                (0..600 / seconds).take_while(|&run| run == 0 || !done.load(Ordering::Relaxed));
            runs.map(|_| wrk::measure_with(server, seconds, connections))
                .collect::<Result<Vec<_>>>()
        });
        let outcome = work();
        done.store(true, Ordering::Relaxed);
        Ok((outcome?, load.join().expect("the load does not panic")?))
    })
}
