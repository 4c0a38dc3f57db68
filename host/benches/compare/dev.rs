//! The time from a save to the new answer under `wrack dev`, beside cargo's share of it.

use std::fs::{self, File};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use crate::median;
use crate::server::{Server, WRACK};

pub(crate) fn run() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let app = folder.path().join("app");
    let log = folder.path().join("log");
    ensure!(
        Command::new(WRACK).arg("new").arg(&app).output()?.status.success(),
        "`wrack new` failed"
    );
    let mut dev = Command::new(WRACK);
    dev.current_dir(&app).env("CARGO_TARGET_DIR", concat!(env!("CARGO_TARGET_TMPDIR"), "/dev"));
    eprintln!("building a new app");
    let server = Server::spawn(dev.args(["dev", "--listen"]).stderr(File::create(&log)?))?;
    server.get("/")?;

    let mut totals = Vec::new();
    let mut overheads = Vec::new();
    for save in 0..9 {
        let start = Instant::now();
        fs::write(app.join("templates/index.html"), save.to_string())?;
        ensure!(server.get("/")? == save.to_string(), "an old answer after a save");
        let total = start.elapsed();

        // Cargo's own account of its time, from "Finished ... in 0.42s".
        let log = fs::read_to_string(&log)?;
        let finished = log.lines().rfind(|line| line.contains("Finished")).context("no build")?;
        let cargo = humantime::parse_duration(finished.rsplit(" in ").next().unwrap_or_default())?;
        totals.push(total.as_secs_f64() * 1e3);
        overheads.push(total.saturating_sub(cargo).as_secs_f64() * 1e3);
    }
    crate::figures(&[
        ("save to new answer, ms", format!("{:.0}", median(totals)), ""),
        ("of which outside cargo, ms", format!("{:.0}", median(overheads)), "under 500"),
    ]);
    Ok(())
}
