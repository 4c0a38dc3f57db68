//! What it costs to record requests, to replay them before a deploy, and to keep a flood of failures.

use std::fs;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::Value;

use crate::rounds::{ratio, together};
use crate::server::{Server, WRACK};
use crate::{Options, blog, figures, median, tools, wrk};

const SAMPLES: u64 = 1000;

pub(crate) fn run(options: &Options) -> Result<()> {
    let mut rows = Vec::new();
    let mut add =
        |name: String, figure: f64, target| rows.push((name, format!("{figure:.2}"), target));
    for isolation in ["request", "reuse"] {
        let article =
            |record| blog::article_with(&format!("isolation = '{isolation}'\nrecord = '{record}'"));
        let servers =
            [("off", article("off")?), ("errors", article("errors")?), ("all", article("all")?)];
        let [off, errors, all] = together(&servers, options)?;
        add(format!("isolation = {isolation}: errors, against off"), ratio(&errors, &off), "0.92");
        add(format!("isolation = {isolation}: all, against off"), ratio(&all, &off), "");

        if let Some(program) = &options.against {
            let mut other = blog::article(isolation)?;
            other.restart_as(&fs::canonicalize(program)?, "0")?;
            let mut ours = blog::article(isolation)?;
            ours.restart("0")?;
            let [off, other] = together(&[("off", ours), ("the other build", other)], options)?;
            add(
                format!("isolation = {isolation}: off, against the other build"),
                ratio(&off, &other),
                "1",
            );
        }
    }
    add(format!("deploy --verify on {SAMPLES} recordings, s"), verify()?, "under 2");
    add("a flood of recorded traps, against one of answers".into(), flood(options)?, "");
    figures(&rows);
    Ok(())
}

/// The seconds that the whole command takes, once the new version is compiled.
fn verify() -> Result<f64> {
    let server = blog::article_with("record = 'all'")?;
    wrk::measure(&server, 3)?;
    // An empty custom section makes it another version.
    let changed = [&fs::read(tools::build("../examples/blog/site")?)?[..], b"\0\x02\x01x"].concat();
    fs::write(server.folder()?.join("changed.wasm"), changed)?;
    let folder = server.folder()?;
    let wrack = |arguments: &[&str]| {
        let mut command = Command::new(WRACK);
        command.args(arguments).current_dir(folder);
        command
    };
    let deploy = |flags: &[&str]| {
        let start = Instant::now();
        let output = wrack(&["deploy", "site", "changed.wasm", "--json"]).args(flags).output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok((start.elapsed().as_secs_f64(), serde_json::from_slice::<Value>(&output.stdout)?))
    };
    // A dry run keeps no compiled code, so the version is deployed once and taken back.
    deploy(&[])?;
    ensure!(wrack(&["rollback", "site"]).output()?.status.success(), "the rollback failed");
    let times = (0..5).map(|_| {
        let (seconds, outcome) = deploy(&["--verify", "--dry-run"])?;
        ensure!(outcome["verification"]["same"] == SAMPLES, "not all were the same: {outcome}");
        Ok(seconds)
    });
    Ok(median(times.collect::<Result<Vec<_>>>()?))
}

/// The rate at which a handler can fail, as a part of that at which it can succeed.
fn flood(options: &Options) -> Result<f64> {
    let probe = fs::read(tools::build("../tests/fixtures/probe")?)?;
    let answering = |path: &str, should_fail| {
        let mut server = Server::wrack_unchecked(&probe, "record = 'errors'")?;
        server.path = path.into();
        server.should_fail = should_fail;
        anyhow::Ok(server)
    };
    let [failing, sound] = together(
        &[("traps", answering("/trap", true)?), ("answers", answering("/count", false)?)],
        options,
    )?;
    Ok(ratio(&failing, &sound))
}
