//! `wrack wit`, which writes out the WIT files of the embedded SDK.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, ensure};

use crate::vendor::SDK;

/// Write Wrack's interfaces into a folder, to build a handler in any language
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack wit wit/deps/wrack")]
pub(crate) struct Wit {
    /// The folder, which is made if need be
    #[arg(value_name = "DIR", default_value = "wit")]
    folder: PathBuf,
}

impl Wit {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        let files = SDK.get_dir("wit").expect("the SDK has its interfaces").files();
        let files: Vec<_> = files
            .map(|file| {
                (self.folder.join(file.path().file_name().unwrap_or_default()), file.contents())
            })
            .collect();
        for (path, _) in &files {
            let is_ours =
                fs::read(path).ok().is_none_or(|old| old.starts_with(b"package wrack:http@"));
            ensure!(is_ours, "{} is not one of Wrack's, and would be overwritten", path.display());
        }
        fs::create_dir_all(&self.folder)
            .and_then(|()| files.iter().try_for_each(|(path, content)| fs::write(path, content)))
            .with_context(|| format!("cannot write to {}", self.folder.display()))?;
        Ok(writeln!(io::stdout(), "Wrote the package wrack:http to {}.", self.folder.display())?)
    }
}
