//! `wrack inspect`, which lists a component's exports, imports and grants.

use std::io::{self, Write};

use anyhow::Context;
use wrack::{Interface, Outline};

use crate::component;

/// Show what a component exports and imports, and the grants that it needs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack inspect blog.wasm")]
pub(crate) struct Inspect {
    /// The component: a file, or oci://REGISTRY/NAME:TAG
    #[arg(value_name = "FILE")]
    source: component::Source,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Inspect {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let outline = Outline::of(&self.source.read().await?)
            .with_context(|| format!("cannot inspect {}", self.source))?;
        let mut stdout = io::stdout().lock();
        if self.json {
            return Ok(writeln!(stdout, "{:#}", serde_json::json!(outline))?);
        }
        let kind = match outline.interface {
            Some(Interface::Wrack) => "a Wrack handler",
            Some(Interface::WasiHttp02) => "a wasi:http 0.2 handler",
            Some(Interface::WasiHttp03) => "a wasi:http 0.3 handler",
            _ => "a component, but not a handler",
        };
        writeln!(stdout, "{} is {kind}.", self.source)?;
        for (heading, lines) in [
            ("Exports", &outline.exports),
            ("Imports", &outline.imports),
            ("Grants that it needs", &outline.required_grants),
            ("Grants that it could use", &outline.optional_grants),
        ] {
            writeln!(stdout, "\n{heading}:{}", if lines.is_empty() { " none" } else { "" })?;
            for line in lines {
                writeln!(stdout, "  {}", line.replace(char::is_control, "?"))?;
            }
        }
        Ok(())
    }
}
