//! A headless browser with one page open.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, geteuid, kill_process_group};
use tempfile::TempDir;

pub(crate) struct Browser {
    child: Child,
    _profile: TempDir,
}

impl Browser {
    /// Returns nothing, and says so, on a machine without Chromium.
    pub(crate) fn open(url: &str) -> Option<Self> {
        let profile = TempDir::new().unwrap();
        let mut chromium = Command::new("chromium");
        chromium
            .args(["--headless", "--disable-gpu", "--no-first-run", "--remote-debugging-port=0"])
            .args([
                "--disable-background-networking",
                "--disable-component-update",
                "--disable-sync",
            ])
            .args(["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"])
            .args(geteuid().is_root().then_some("--no-sandbox"))
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .arg(url)
            .process_group(0)
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let child = chromium.spawn().inspect_err(|cause| {
            assert!(std::env::var_os("WRACK_SKIP_NOTHING").is_none(), "no chromium: {cause}");
            // Not `eprintln!`, which the test harness would swallow.
            let _ = std::io::Write::write_all(&mut std::io::stderr(), b"skipped: no chromium\n");
        });
        Some(Self { child: child.ok()?, _profile: profile })
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        let _ = self.child.wait();
    }
}
