//! `wrack inspect`, which lists a component's exports, imports and grants, or what is in a bundle.

use std::collections::BTreeMap;
use std::io::{self, Write};

use anyhow::Context;
use bytesize::ByteSize;
use wrack::{Bundle, Interface, Outline};

use crate::columns::{align, printable};
use crate::component::{self, Content};
use crate::pack;

/// Show what a component exports and imports, and the grants that it needs, or list a bundle
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack inspect blog.wasm")]
pub(crate) struct Inspect {
    /// The component or the bundle: a file, or oci://REGISTRY/NAME:TAG
    #[arg(value_name = "FILE")]
    source: component::Source,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Inspect {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let component = match self.source.read().await? {
            Content::Component(component) => component,
            Content::App(bundle) => return self.list(&bundle),
        };
        let outline =
            Outline::of(&component).with_context(|| format!("cannot inspect {}", self.source))?;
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
        let missing =
            ("Imports that Wrack lacks, for which it is refused", &outline.missing_imports);
        let lists = [
            ("Exports", &outline.exports),
            ("Imports", &outline.imports),
            ("Grants that it needs", &outline.required_grants),
            ("Grants that it could use", &outline.optional_grants),
        ];
        for (heading, lines) in lists.into_iter().chain((!missing.1.is_empty()).then_some(missing))
        {
            writeln!(stdout, "\n{heading}:{}", if lines.is_empty() { " none" } else { "" })?;
            for line in lines {
                writeln!(stdout, "  {}", line.replace(char::is_control, "?"))?;
            }
        }
        Ok(())
    }

    fn list(&self, bundle: &Bundle) -> anyhow::Result<()> {
        let handlers = BTreeMap::from_iter(bundle.handlers());
        let files = BTreeMap::from_iter(bundle.files());
        let mut stdout = io::stdout().lock();
        if self.json {
            let listing = serde_json::json!({ "digest": bundle.digest(), "handlers": handlers, "files": files });
            return Ok(writeln!(stdout, "{listing:#}")?);
        }
        writeln!(stdout, "{} is an app of {}.", self.source, pack::summary(bundle))?;
        for (heading, sizes) in [("Handlers", handlers), ("Files", files)] {
            let rows =
                sizes.into_iter().map(|(name, size)| [printable(name), ByteSize(size).to_string()]);
            write!(stdout, "\n{heading}:\n{}", align("  ", &rows.collect::<Vec<_>>()))?;
        }
        Ok(())
    }
}
