//! What the SDK costs, and what a large app does.

use std::fs;

use anyhow::Result;

use crate::server::Server;
use crate::throughput::{alternate, ratio};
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

    println!("\n| figure | measured | target |\n| --- | --: | --: |");
    println!("| SDK against raw bindings | {:.2} | 0.9 |", ratio(&sdk, &raw));
    println!("| the same with reuse | {:.2} | 0.9 |", ratio(&sdk_reuse, &raw_reuse));
    println!("| 500 routes against 5 | {:.2} | 0.85 |", ratio(&many, &few));
    println!("| size of the SDK's hello, KB | {} | under 200 |", hello.len().div_ceil(1000));
    Ok(())
}
