//! What the SDK costs, and what a large app does.

use std::fs;

use anyhow::Result;

use crate::rounds::{alternate, ratio};
use crate::server::Server;
use crate::{Options, tools};

pub(crate) fn run(options: &Options) -> Result<()> {
    let hello = tools::hello()?;
    let built = |name: &str| anyhow::Ok(fs::read(tools::build(&format!("benches/{name}"))?)?);
    let (raw, few, many) = (built("raw-hello")?, built("routes")?, built("routes-500")?);
    let reuse = "isolation = 'reuse'";
    let servers = [
        ("raw bindings", Server::wrack(&raw, "")?),
        ("SDK", Server::wrack(&hello, "")?),
        ("raw bindings, reuse", Server::wrack(&raw, reuse)?),
        ("SDK, reuse", Server::wrack(&hello, reuse)?),
        ("5 routes", Server::wrack(&few, "")?),
        ("500 routes", Server::wrack(&many, "")?),
    ];
    let [raw, sdk, raw_reuse, sdk_reuse, few, many] = alternate(&servers, options)?;

    crate::figures(&[
        ("SDK against raw bindings", format!("{:.2}", ratio(&sdk, &raw)), "0.9"),
        ("the same with reuse", format!("{:.2}", ratio(&sdk_reuse, &raw_reuse)), "0.9"),
        ("500 routes against 5", format!("{:.2}", ratio(&many, &few)), "0.85"),
        ("size of the SDK's hello, KB", hello.len().div_ceil(1000).to_string(), "under 200"),
    ]);
    Ok(())
}
