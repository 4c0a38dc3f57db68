//! What a call to another handler costs, beside a request from a client.

use std::fs;

use anyhow::Result;

use crate::rounds::alternate;
use crate::server::Server;
use crate::wrk::Sample;
use crate::{Options, median, tools};

pub(crate) fn run(options: &Options) -> Result<()> {
    let files = [
        ("hello.wasm".into(), tools::hello()?),
        ("calling.wasm".into(), fs::read(tools::build("benches/guests/calling")?)?),
    ];
    let mut figures = Vec::new();
    for isolation in ["request", "reuse"] {
        let manifest = format!(
            "routes = [{{ path = '/hello', handler = 'hello' }}, {{ path = '/', handler = 'calling' }}]\n\
             handlers.hello = {{ component = 'hello.wasm', isolation = '{isolation}' }}\n\
             handlers.calling = {{ component = 'calling.wasm', isolation = '{isolation}', calls = 'hello' }}"
        );
        let asked = |path: &str| {
            let mut server = Server::app("0", &manifest, &files)?;
            server.path = path.into();
            anyhow::Ok(server)
        };
        let servers = [
            ("the callee, for a client", asked("/hello")?),
            ("the caller, with no call", asked("/0")?),
            ("with one call", asked("/1")?),
            ("with eleven", asked("/11")?),
        ];
        let [direct, none, one, eleven] = alternate(&servers, options)?;
        let share = |more: &[Sample], fewer: &[Sample], calls: f64| {
            let rounds = more.iter().zip(fewer).zip(&direct);
            let shares = rounds.map(|((more, fewer), direct)| {
                (more.cpu_micros - fewer.cpu_micros) / calls / direct.cpu_micros
            });
            format!("{:.2}", median(shares))
        };
        figures.extend([
            (
                format!(
                    "CPU time of a request's first call, against a client's request: {isolation}"
                ),
                share(&one, &none, 1.0),
                "under 1",
            ),
            (format!("of each further call: {isolation}"), share(&eleven, &one, 10.0), "under 1"),
        ]);
    }
    crate::figures(&figures);
    Ok(())
}
