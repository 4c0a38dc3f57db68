//! HTTP as real browsers, proxies and upstreams speak it, and as its RFCs require.

mod caching;
mod computing;
mod connections;
mod cookies;
mod downloads;
mod http2;
mod proxies;
mod rules;
mod upstreams;

use std::process::Command;

use crate::support::{App, Authority, Finished, Reply, Served};

const TLS: &str = "[tls]\ncertificate = 'cert.pem'\nkey = 'key.pem'";

/// The probe behind one middleware, which is its `use` and then its other keys.
fn behind(name: &str, keys: &str) -> App {
    App::probe("request", &format!("[[middleware]]\nuse = '{name}'\n{keys}"))
}

fn curl(app: &App, args: &[&str]) -> Finished {
    Finished::from(
        Command::new("curl")
            .args(["-sS", "--noproxy", "*", "-m", "60"])
            .args(args)
            .current_dir(app.path("")),
    )
}

impl App {
    /// Adds `cert.pem` and `key.pem` for loopback, and `roots.pem`, which vouches for them.
    fn with_certificate(self) -> Self {
        let authority = Authority::new();
        let identity = authority.issue("127.0.0.1");
        self.with("roots.pem", authority.pem())
            .with("cert.pem", identity.certificate)
            .with("key.pem", identity.key)
    }

    /// Adds keys at the top of the manifest.
    fn with_top(self, keys: &str) -> Self {
        let manifest = std::fs::read_to_string(self.path("wrack.toml")).unwrap();
        self.with("wrack.toml", format!("{keys}\n{manifest}"))
    }
}

impl Served {
    fn get_with(&self, url: &str, headers: &[&str]) -> Reply {
        self.request("GET", url, headers, "")
    }
}
