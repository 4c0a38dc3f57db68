//! How fast jobs run, with a short backlog and a long one, and whether any is lost when the host is killed.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Result, ensure};
use parking_lot::Mutex;
use wrack::JobList;

use crate::server::{Server, get_from};
use crate::{Options, median, tools, wrk};

const BATCH: u64 = 10_000;
const KILLS: u64 = 30;
const CLIENTS: usize = 8;

pub(crate) fn run(options: &Options) -> Result<()> {
    let component = fs::read(tools::build("benches/guests/enqueuing")?)?;
    let start = || {
        Server::wrack_unchecked(
            &component,
            "jobs = true\nkv = true\ndatabases = 'main'\n[databases.main]",
        )
    };

    let mut server = start()?;
    server.path = "/one".into();
    let enqueued = wrk::measure(&server, options.seconds)?.rate;
    let short = rate_at(&server, 3 * BATCH, options)?;
    let long = rate_at(&server, 1_000_000, options)?;
    drop(server);
    let (acknowledged, lost, in_doubt) = with_kills(start()?)?;

    crate::figures(&[
        ("empty jobs a second", format!("{short:.0}"), "2000"),
        ("the same with a backlog of a million, against that", format!("{:.2}", long / short), "1"),
        ("requests a second that each enqueue one, while those run", format!("{enqueued:.0}"), ""),
        (&*format!("jobs acknowledged through {KILLS} kills"), acknowledged.to_string(), ""),
        ("of those, lost", lost.to_string(), "0"),
        ("jobs whose commit a kill cut short, so never acknowledged", in_doubt.to_string(), ""),
    ]);
    Ok(())
}

/// How many jobs are waiting or running, and how many have failed.
fn totals(server: &Server) -> Result<(u64, u64)> {
    let JobList { queues, .. } = serde_json::from_str(&server.ask_admin("GET /jobs", &[])?)?;
    Ok(queues.first().map_or((0, 0), |queue| (queue.waiting + queue.running, queue.failed)))
}

/// Tops the backlog up before each round, and times how it goes down for a second.
fn rate_at(server: &Server, backlog: u64, options: &Options) -> Result<f64> {
    let mut rates = Vec::new();
    for _ in 0..options.rounds {
        while totals(server)?.0 < backlog {
            server.get(&format!("/many/{BATCH}"))?;
        }
        let (before, _) = totals(server)?;
        let start = Instant::now();
        thread::sleep(Duration::from_secs(1));
        let (after, failed) = totals(server)?;
        ensure!(after > 0 && failed == 0, "the backlog ran out, or a job failed");
        rates.push((before - after) as f64 / start.elapsed().as_secs_f64());
    }
    Ok(median(rates))
}

/// Clients enqueue numbered jobs, half of them in transactions. Returns how many were acknowledged, how many of those
/// never ran, and how many ended among the failed.
fn with_kills(mut server: Server) -> Result<(usize, usize, u64)> {
    let address = Mutex::new(server.address);
    let next = AtomicU32::new(0);
    let is_over = AtomicBool::new(false);
    let acknowledged = thread::scope(|scope| {
        let clients =
            [(); CLIENTS].map(|()| scope.spawn(|| keep_enqueuing(&address, &next, &is_over)));
        let killing = (0..KILLS).try_for_each(|number| {
            thread::sleep(Duration::from_millis(100 + 7 * number));
            let mut address = address.lock();
            server.restart("0").map(|_| *address = server.address)
        });
        is_over.store(true, Relaxed);
        let numbers =
            clients.into_iter().flat_map(|client| client.join().expect("a client does not panic"));
        killing.map(|()| Vec::from_iter(numbers))
    })?;

    let start = Instant::now();
    while totals(&server)?.0 > 0 {
        ensure!(start.elapsed().as_secs() < 300, "the jobs do not end");
        thread::sleep(Duration::from_millis(100));
    }
    let marks: BTreeSet<String> = serde_json::from_str(&server.get("/marks")?)?;
    let lost = acknowledged.iter().filter(|number| !marks.contains(&number.to_string())).count();
    Ok((acknowledged.len(), lost, totals(&server)?.1))
}

fn keep_enqueuing(address: &Mutex<SocketAddr>, next: &AtomicU32, is_over: &AtomicBool) -> Vec<u32> {
    let numbers =
        std::iter::from_fn(|| (!is_over.load(Relaxed)).then(|| next.fetch_add(1, Relaxed)));
    let is_acknowledged = |number: &u32| {
        let address = *address.lock();
        get_from(address, &format!("/mark/{number}")).is_ok()
    };
    numbers.filter(is_acknowledged).collect()
}
