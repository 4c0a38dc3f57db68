//! The customers, each with a place on the host and the same ceilings.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use tokio::fs;
use wrack::{App, Host};

#[derive(Clone)]
pub(crate) struct Customers {
    pub(crate) host: Host,
    /// Has an empty file for each customer. The host keeps their versions and data, but not who they are.
    register: PathBuf,
}

impl Customers {
    pub(crate) async fn open(folder: &Path) -> Result<Self> {
        let register = folder.join("customers");
        fs::create_dir_all(&register).await?;
        let host = Host::builder().state_folder(folder.join("state")).build().await?;
        let mut entries = fs::read_dir(&register).await?;
        while let Some(entry) = entries.next_entry().await? {
            let name = entry.file_name().display().to_string();
            // One customer's broken app must not keep the others from being served.
            if let Err(error) = host.add_app(&name, place(&name)).await {
                eprintln!("{error}");
            }
        }
        Ok(Self { host, register })
    }

    pub(crate) async fn add(&self, name: &str) -> Result<()> {
        // The name becomes a part of a host name and of a path.
        let is_plain = name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit());
        ensure!(is_plain, "a name has only small letters and digits");
        self.host.add_app(name, place(name)).await?;
        Ok(fs::write(self.register.join(name), "").await?)
    }

    pub(crate) async fn erase(&self, name: &str) -> Result<()> {
        self.host.erase_app(name).await?;
        Ok(fs::remove_file(self.register.join(name)).await?)
    }
}

/// Where a customer's app is served, and the most that it may have. It can reach no other server.
fn place(name: &str) -> App {
    App::new().host(format!("{name}.localhost")).memory(256 << 20).storage(1 << 30)
}
