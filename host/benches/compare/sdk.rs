//! What the SDK costs, and what a large app does.

use std::fs;

use anyhow::Result;

use crate::rounds::{alternate, ratio, together};
use crate::server::Server;
use crate::{Options, tools};

/// What Chromium sends for a page, with shorter values.
const BROWSER: [&str; 14] = [
    "connection: keep-alive",
    r#"sec-ch-ua: "Chromium";v="140""#,
    "sec-ch-ua-mobile: ?0",
    r#"sec-ch-ua-platform: "Linux""#,
    "upgrade-insecure-requests: 1",
    "user-agent: Mozilla/5.0 (X11; Linux x86_64) Chrome/140.0.0.0",
    "accept: text/html,application/xhtml+xml,*/*;q=0.8",
    "sec-fetch-site: none",
    "sec-fetch-mode: navigate",
    "sec-fetch-user: ?1",
    "sec-fetch-dest: document",
    "accept-encoding: gzip, deflate, br, zstd",
    "accept-language: en-GB,en;q=0.9",
    "cookie: theme=dark",
];

pub(crate) fn run(options: &Options) -> Result<()> {
    let hello = tools::hello()?;
    let built =
        |name: &str| anyhow::Ok(fs::read(tools::build(&format!("benches/guests/{name}"))?)?);
    let raw = built("raw-hello")?;
    let few = built("routes")?;
    let many = built("routes-500")?;
    let reuse = "isolation = 'reuse'";
    let browsed = |component| {
        let mut server = Server::wrack(component, reuse)?;
        server.headers = BROWSER.map(Into::into).into();
        anyhow::Ok(server)
    };
    let servers = [
        ("raw bindings", Server::wrack(&raw, "")?),
        ("SDK", Server::wrack(&hello, "")?),
        ("raw bindings, reuse", Server::wrack(&raw, reuse)?),
        ("SDK, reuse", Server::wrack(&hello, reuse)?),
        ("raw bindings, reuse, a browser's headers", browsed(&raw)?),
        ("SDK, reuse, a browser's headers", browsed(&hello)?),
        ("5 routes", Server::wrack(&few, "")?),
        ("500 routes", Server::wrack(&many, "")?),
    ];
    let [raw, sdk, raw_reuse, sdk_reuse, raw_browsed, sdk_browsed, few, many] =
        alternate(&servers, options)?;

    crate::figures(&[
        ("SDK against raw bindings", format!("{:.2}", ratio(&sdk, &raw)), "0.9"),
        ("the same with reuse", format!("{:.2}", ratio(&sdk_reuse, &raw_reuse)), "0.9"),
        (
            "the same with a browser's headers",
            format!("{:.2}", ratio(&sdk_browsed, &raw_browsed)),
            "",
        ),
        ("500 routes against 5", format!("{:.2}", ratio(&many, &few)), "0.85"),
        ("size of the SDK's hello, KB", hello.len().div_ceil(1000).to_string(), "under 200"),
    ]);
    Ok(())
}

pub(crate) fn against_axum(options: &Options) -> Result<()> {
    let hello = tools::hello()?;
    let axum = fs::read(tools::build("benches/guests/axum-hello")?)?;
    let mut figures = Vec::new();
    for isolation in ["request", "reuse"] {
        let settings = format!("isolation = '{isolation}'");
        let servers = [
            ("SDK", Server::wrack(&hello, &settings)?),
            ("axum", Server::wrack(&axum, &settings)?),
        ];
        let [sdk, axum] = together(&servers, options)?;
        figures.push((
            format!("an axum hello against the SDK's: {isolation}"),
            format!("{:.2}", ratio(&axum, &sdk)),
            "0.8",
        ));
    }
    crate::figures(&figures);
    Ok(())
}
