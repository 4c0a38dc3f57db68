//! HAProxy in front of some hosts, and a client that takes a failure in its stride.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::process::{Child, Command, Stdio};

use crate::support::{App, PATIENCE, skip};

pub(super) struct Balancer {
    pub(super) address: SocketAddr,
    child: Child,
    _folder: App,
}

impl Balancer {
    pub(super) fn start(hosts: &[SocketAddr]) -> Option<Self> {
        let servers: String = hosts
            .iter()
            .enumerate()
            .map(|(n, host)| format!("  server host{n} {host} check inter 200ms\n"))
            .collect();
        let settings = "global\n  nbthread 1\n  maxconn 200\nlisten wrack\n  bind fd@0\n  mode http\n  option redispatch 1\n  \
            retries 3\n  timeout connect 1s\n  timeout client 60s\n  timeout server 60s\n";
        let folder = App::empty().with("haproxy.cfg", format!("{settings}{servers}"));
        let spawn = |program| {
            let socket = TcpListener::bind("127.0.0.1:0").unwrap();
            let address = socket.local_addr().unwrap();
            let mut command = Command::new(program);
            command
                .args(["-db", "-f"])
                .arg(folder.path("haproxy.cfg"))
                .stdin(OwnedFd::from(socket));
            Some((address, command.stderr(Stdio::null()).spawn().ok()?))
        };
        let (address, child) = ["haproxy", "/usr/sbin/haproxy"]
            .into_iter()
            .find_map(spawn)
            .or_else(|| skip("HAProxy"))?;
        Some(Self { address, child, _folder: folder })
    }
}

impl Drop for Balancer {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The status and body of an answer that arrived whole.
pub(super) fn ask(address: SocketAddr, url: &str) -> Option<(u16, String)> {
    let mut stream = TcpStream::connect(address).ok()?;
    let mut answer = String::new();
    stream.set_read_timeout(Some(PATIENCE)).ok()?;
    stream
        .write_all(
            format!("POST {url} HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n")
                .as_bytes(),
        )
        .ok()?;
    stream.read_to_string(&mut answer).ok()?;
    let (head, body) = answer.split_once("\r\n\r\n")?;
    let is_whole = head
        .lines()
        .any(|line| line.eq_ignore_ascii_case(&format!("content-length: {}", body.len())));
    is_whole.then_some((head.get(9..12)?.parse().ok()?, body.into()))
}
