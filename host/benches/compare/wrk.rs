//! One measurement: `wrk` on the second core, against a server on the first.

use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::server::Server;

#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub(crate) rate: f64,
    pub(crate) cpu_micros: f64,
    pub(crate) p99_millis: f64,
}

/// Fails if any request does, unless they should.
pub(crate) fn measure(server: &Server, seconds: u32) -> Result<Sample> {
    measure_with(server, seconds, 32)
}

pub(crate) fn measure_with(server: &Server, seconds: u32, connections: u32) -> Result<Sample> {
    let mut wrk = Command::new("taskset");
    wrk.args([
        "-c",
        "1",
        "wrk",
        "-t1",
        &format!("-c{connections}"),
        "--latency",
        &format!("-d{seconds}"),
    ]);
    wrk.args(server.headers.iter().flat_map(|header| ["-H", header]));
    let script = tempfile::NamedTempFile::new()?;
    if server.body_size > 0 {
        std::fs::write(
            &script,
            format!("wrk.method = 'POST'\nwrk.body = string.rep('x', {})", server.body_size),
        )?;
        wrk.arg("-s").arg(script.path());
    }
    let before = server.cpu_time()?;
    let output = wrk.arg(format!("http://{}{}", server.address, server.path)).output()?;
    let cpu = server.cpu_time()? - before;

    let report = String::from_utf8(output.stdout)?;
    ensure!(output.status.success(), "wrk failed: {}", String::from_utf8_lossy(&output.stderr));
    ensure!(
        report.contains("Non-2xx") == server.should_fail && !report.contains("errors"),
        "the answers were wrong:\n{report}"
    );
    let words: Vec<_> = report.split_whitespace().collect();
    let after = |label| words.windows(2).find(|pair| pair[0] == label).map(|pair| pair[1]);
    let requests = words.windows(2).find(|pair| pair[1] == "requests").map(|pair| pair[0]);
    let unreadable = || format!("cannot read wrk's report:\n{report}");
    Ok(Sample {
        rate: after("Requests/sec:").with_context(unreadable)?.parse()?,
        cpu_micros: cpu.as_secs_f64() * 1e6 / requests.with_context(unreadable)?.parse::<f64>()?,
        p99_millis: humantime::parse_duration(after("99%").with_context(unreadable)?)?
            .as_secs_f64()
            * 1e3,
    })
}
