//! `wrack pack`, which makes a bundle of an app.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use bytesize::ByteSize;
use wrack::Bundle;

use crate::app::App;
use crate::columns::printable;

/// Build an app, and pack all of it into one file for `wrack deploy`
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack pack examples/blog -o blog.wrack")]
pub(crate) struct Pack {
    /// A manifest, or a folder with a wrack.toml [default: the current folder]
    path: Option<PathBuf>,

    /// The file to write, or oci://REGISTRY/NAME:TAG to push to
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

impl Pack {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let bundle = pack(self.path.as_deref()).await?;
        let place = match self.output.to_str().filter(|text| text.starts_with("oci://")) {
            Some(reference) => format!("{reference}@{}", bundle.push(reference).await?),
            None => {
                let file = self.output.display();
                write_whole(&self.output, &bundle.to_bytes())
                    .with_context(|| format!("cannot write {file}"))?;
                file.to_string()
            }
        };
        let report = format!("Packed {} into {place}", summary(&bundle));
        // The bundle itself may have gone to stdout.
        if self.output.starts_with("/dev") {
            return Ok(writeln!(io::stderr(), "{report}")?);
        }
        Ok(writeln!(io::stdout(), "{report}")?)
    }
}

/// Packs the app at a path, and says what was left out.
pub(crate) async fn pack(path: Option<&Path>) -> anyhow::Result<Bundle> {
    let App::Manifest(manifest) = App::find(path)? else {
        bail!("{} has no wrack.toml, which an app needs", path.unwrap_or(Path::new(".")).display());
    };
    let bundle = Bundle::pack(manifest).await?;
    for note in bundle.notes() {
        eprintln!("note: {}", printable(note));
    }
    Ok(bundle)
}

/// Such as `2 handlers and 12 files (1.4 MiB)`.
pub(crate) fn summary(bundle: &Bundle) -> String {
    let count = |count: usize, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let bytes = bundle.handlers().chain(bundle.files()).map(|(_, size)| size).sum();
    format!(
        "{} and {} ({})",
        count(bundle.handlers().count(), "handler"),
        count(bundle.files().count(), "file"),
        ByteSize(bytes)
    )
}

/// Replaces a file only once the new content is all there.
fn write_whole(file: &Path, content: &[u8]) -> io::Result<()> {
    if file.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return std::fs::write(file, content);
    }
    let partial = file.with_added_extension(format!("{}.partial", std::process::id()));
    let written = std::fs::write(&partial, content).and_then(|()| std::fs::rename(&partial, file));
    written.inspect_err(|_| drop(std::fs::remove_file(&partial)))
}
