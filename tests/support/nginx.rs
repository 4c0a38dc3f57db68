//! An nginx of a test's own, with its default settings.

use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command, Stdio};

use super::postgres::unused_port;
use super::{App, eventually, program};

const NGINX: &str = "/usr/sbin/nginx";

pub(crate) struct Nginx {
    pub(crate) address: SocketAddr,
    pub(crate) files: App,
    child: Child,
}

impl Nginx {
    /// `listen` follows the address, and `server` is the rest of its block. Paths are relative to `files`.
    pub(crate) fn start(files: App, listen: &str, server: &str) -> Option<Self> {
        program(NGINX)?;
        let address = SocketAddr::from(([127, 0, 0, 1], unused_port()));
        let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"));
        let configuration = format!(
            "daemon off; master_process off; pid pid; error_log error.log; events {{}}
             http {{ access_log access.log; {} server {{ listen {address} {listen}; {server} }} }}",
            folders.concat()
        );
        files.write("nginx.conf", configuration);
        let mut command = Command::new(NGINX);
        command.args(["-e", "error.log", "-c", "nginx.conf", "-p"]).arg(files.path(""));
        let child = command.stdout(Stdio::null()).spawn().unwrap();
        let nginx = Self { address, files, child };
        eventually("nginx", || TcpStream::connect(address).is_ok());
        Some(nginx)
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
