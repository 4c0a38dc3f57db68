//! A server on loopback for a guest or the host to call, which keeps what it is sent.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};
use std::thread;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::Identity;

pub(crate) struct Upstream {
    pub(crate) port: u16,
    seen: Arc<Mutex<Seen>>,
}

#[derive(Default)]
struct Seen {
    connections: usize,
    /// The head and the body of each.
    requests: Vec<(String, Vec<u8>)>,
}

/// Gets the request's path, and gives the status, any header lines, and the body.
type Answer = dyn Fn(&str) -> (u16, String, String) + Send + Sync;

impl Upstream {
    pub(crate) fn new(
        identity: Option<&Identity>,
        answer: impl Fn(&str) -> (u16, String, String) + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let upstream = Self { port: listener.local_addr().unwrap().port(), seen: Arc::default() };
        let seen = Arc::clone(&upstream.seen);
        let answer = Arc::new(answer);
        let tls = identity.map(configure);
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                seen.lock().unwrap().connections += 1;
                let seen = Arc::clone(&seen);
                let answer = Arc::clone(&answer);
                let tls = tls.clone();
                let keep = move |head, body| seen.lock().unwrap().requests.push((head, body));
                thread::spawn(move || match tls {
                    Some(tls) => serve(
                        StreamOwned::new(ServerConnection::new(tls).unwrap(), stream),
                        &*answer,
                        keep,
                    ),
                    None => serve(stream, &*answer, keep),
                });
            }
        });
        upstream
    }

    pub(crate) fn connections(&self) -> usize {
        self.seen.lock().unwrap().connections
    }

    pub(crate) fn received(&self) -> String {
        let seen = self.seen.lock().unwrap();
        seen.requests
            .iter()
            .map(|(head, body)| head.clone() + &String::from_utf8_lossy(body))
            .collect()
    }

    pub(crate) fn bodies(&self) -> Vec<Vec<u8>> {
        self.seen.lock().unwrap().requests.iter().map(|(_, body)| body.clone()).collect()
    }
}

fn configure(identity: &Identity) -> Arc<ServerConfig> {
    let chain = vec![CertificateDer::from_pem_slice(identity.certificate.as_bytes()).unwrap()];
    let key = PrivateKeyDer::from_pem_slice(identity.key.as_bytes()).unwrap();
    let provider = rustls::crypto::aws_lc_rs::default_provider().into();
    let builder =
        ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    Arc::new(builder.unwrap().with_no_client_auth().with_single_cert(chain, key).unwrap())
}

fn serve(stream: impl Read + Write, answer: &Answer, keep: impl Fn(String, Vec<u8>)) -> Option<()> {
    let mut stream = BufReader::new(stream);
    // A client that tries TLS on a plain port is turned away.
    stream.fill_buf().ok()?.first().filter(|byte| byte.is_ascii_uppercase())?;
    loop {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            stream.read_line(&mut head).ok().filter(|&read| read > 0)?;
        }
        let length =
            head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut body = vec![0; length.unwrap_or(0)];
        stream.read_exact(&mut body).ok()?;
        keep(head.clone(), body);
        let (status, headers, body) = answer(head.split(' ').nth(1)?);
        let response =
            format!("HTTP/1.1 {status} X\r\ncontent-length: {}\r\n{headers}\r\n{body}", body.len());
        stream.get_mut().write_all(response.as_bytes()).ok()?;
    }
}
