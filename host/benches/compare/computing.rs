//! A handler that is asked for more computing than its core can do.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::Result;

use crate::server::Server;
use crate::{figures, median, tools};

const WORK: Duration = Duration::from_millis(100);
const RUN: Duration = Duration::from_secs(10);
const TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) fn run() -> Result<()> {
    let probe = fs::read(tools::build("../tests/fixtures/probe")?)?;
    let mut server = Server::wrack_unchecked(&probe, &format!("timeout = '{TIMEOUT:?}'"))?;
    let time =
        |path: &str| median((0..9).filter_map(|_| Some(ask(&server, path).ok()?.1.as_secs_f64())));
    let path = format!("/compute?{:.0}", 100.0 * WORK.as_secs_f64() / time("/compute?100"));
    let each = Duration::from_secs_f64(time(&path));

    // A new process knows nothing of what the request costs.
    server.restart("0")?;
    let burst = offer(&server, &path, 60, Duration::ZERO)
        .iter()
        .filter(|(is_success, _)| *is_success)
        .count();
    let at_capacity = successes_a_second(&server, &path, each);
    let (overloaded, quick) = thread::scope(|scope| {
        let quick = scope.spawn(|| offer(&server, "/count", 100, RUN / 100));
        (successes_a_second(&server, &path, each / 5), quick.join().expect("it does not panic"))
    });
    anyhow::ensure!(quick.iter().all(|(is_success, _)| *is_success), "a quick request failed");
    figures(&[
        ("ms that one request computes for", format!("{:.0}", each.as_secs_f64() * 1e3), ""),
        ("successes of 60 at once", burst.to_string(), "some"),
        ("successes a second at capacity", format!("{at_capacity:.1}"), ""),
        ("at five times capacity, against that", format!("{:.2}", overloaded / at_capacity), "0.8"),
        (
            "ms to the same handler's quick answer meanwhile",
            format!("{:.0}", median(quick.iter().map(|(_, time)| time.as_secs_f64() * 1e3))),
            "",
        ),
    ]);
    Ok(())
}

/// Counts the time until the last answer too.
fn successes_a_second(server: &Server, path: &str, interval: Duration) -> f64 {
    let start = Instant::now();
    let answers = offer(server, path, RUN.div_duration_f64(interval) as u32, interval);
    answers.iter().filter(|(is_success, _)| *is_success).count() as f64
        / start.elapsed().as_secs_f64()
}

/// Sends requests at a steady rate, whether or not the earlier ones are answered.
fn offer(server: &Server, path: &str, count: u32, interval: Duration) -> Vec<(bool, Duration)> {
    let start = Instant::now();
    thread::scope(|scope| {
        let begin = |number| {
            thread::sleep((interval * number).saturating_sub(start.elapsed()));
            scope.spawn(|| ask(server, path))
        };
        let clients: Vec<_> = (0..count).map(begin).collect();
        clients
            .into_iter()
            .map(|client| client.join().ok().and_then(Result::ok).unwrap_or_default())
            .collect()
    })
}

/// Whether it succeeded, and how long it took.
fn ask(server: &Server, path: &str) -> Result<(bool, Duration)> {
    let start = Instant::now();
    let mut stream = TcpStream::connect(server.address)?;
    stream.write_all(format!("GET {path} HTTP/1.1\r\nhost: a\r\n\r\n").as_bytes())?;
    let mut line = [0; 12];
    stream.read_exact(&mut line)?;
    Ok((line.ends_with(b"200"), start.elapsed()))
}
