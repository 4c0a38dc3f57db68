//! `wrack upgrade`, which gives an app this command's SDK and schema.

use std::io::{self, Write};

use anyhow::{Context, anyhow, bail, ensure};

use crate::app::AppPath;
use crate::columns::printable;
use crate::template::VERSION;
use crate::vendor::{Sums, Vendor};

/// Replace an app's copy of the SDK and of the manifest's schema with this command's
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack upgrade && cargo test")]
pub(crate) struct Upgrade {
    #[command(flatten)]
    app: AppPath,

    /// Also overwrite local edits, and a copy from a later version
    #[arg(long)]
    force: bool,
}

impl Upgrade {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        let folder = self.app.find()?.folder();
        let vendor = Vendor::of(&folder);
        ensure!(
            vendor.has_sdk(),
            "{} has no vendor/wrack-sdk, which `wrack new` makes",
            folder.display()
        );
        let old = if self.force { vendor.sums().ok() } else { Some(replaceable(&vendor)?) };
        let has_changed = vendor
            .write(old.as_ref())
            .with_context(|| format!("cannot write to {}", folder.display()))?;
        let outcome = if has_changed { "are now" } else { "are already" };
        Ok(writeln!(io::stdout(), "The SDK and the schema {outcome} those of Wrack {VERSION}.")?)
    }
}

/// What the folder has now, unless replacing that would lose anything.
fn replaceable(vendor: &Vendor) -> anyhow::Result<Sums> {
    let old = vendor
        .sums()
        .map_err(|error| anyhow!("{error:#}, so edits cannot be told; --force overwrites any"))?;
    if old.is_newer() {
        bail!(
            "vendor/wrack-sdk is from Wrack {}, and this is {VERSION}; --force goes back",
            printable(&old.version)
        );
    }
    let edited = vendor.edited_files(&old);
    let names: Vec<_> =
        edited.iter().take(10).map(|path| printable(&path.to_string_lossy())).collect();
    let more = if edited.len() > names.len() { " and more" } else { "" };
    ensure!(
        edited.is_empty(),
        "nothing was changed, since these have local edits: {}{more}; undo those, or overwrite them with --force",
        names.join(", ")
    );
    Ok(old)
}
