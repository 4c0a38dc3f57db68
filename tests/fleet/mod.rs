//! Several hosts on one PostgreSQL.

mod balancer;
mod data;
mod deploys;
mod faults;
mod network;
mod outages;

use serde_json::Value;

use crate::support::{App, Served};

/// Serves an app as the host `name` of the state at `url`.
pub(crate) fn join(url: &str, name: &str, app: App) -> Served {
    app.sharing(url).serve_with(&[], &["--name", name])
}

pub(crate) fn restart(name: &str, host: Served) -> Served {
    host.kill().serve_with(&[], &["--name", name])
}

/// The hosts `a`, `b` and so on, started at once, each in a folder of its own.
pub(crate) fn start<const N: usize>(url: &str, app: impl Fn() -> App + Sync) -> [Served; N] {
    let names: [_; N] = std::array::from_fn(|n| &"abcdef"[n..=n]);
    std::thread::scope(|scope| {
        let app = &app;
        names
            .map(|name| scope.spawn(move || join(url, name, app())))
            .map(|host| host.join().unwrap())
    })
}

fn answers<const N: usize>(hosts: &[Served; N]) -> [String; N] {
    hosts.each_ref().map(|host| host.get("/").text().into())
}

/// The hosts in `wrack status --json`.
fn roll(host: &Served) -> Value {
    serde_json::from_str::<Value>(&host.app.run(&["status", "--json"]).success()).unwrap()["hosts"]
        .take()
}
