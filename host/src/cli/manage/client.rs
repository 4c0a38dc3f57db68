//! Sends a request to a running host's admin API.

use std::path::PathBuf;

use anyhow::{Context, anyhow, bail, ensure};
use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, HOST};
use http::{Method, Request};
use hyper_util::rt::TokioIo;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use wrack::{Body, Verification};

use super::place::Place;

const TOKEN_VARIABLE: &str = "WRACK_ADMIN_TOKEN";
const MAX_ANSWER_BYTES: usize = 256 << 20;

#[derive(Clone, clap::Args)]
pub(crate) struct Client {
    /// The host's state folder [default: .wrack, here or above]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// The host's admin address, as HOST:PORT or https://HOST:PORT. Set WRACK_ADMIN_TOKEN too
    #[arg(long, value_name = "ADDR", conflicts_with = "state")]
    pub(super) admin: Option<String>,
    /// A PEM file of the certificates to trust for https [default: the system's]
    #[arg(long, value_name = "FILE", requires = "admin")]
    cacert: Option<PathBuf>,
    #[arg(skip)]
    takes_dev: bool,
}

/// The host's refusal of a request.
#[derive(Debug, Serialize, Deserialize, thiserror::Error)]
#[error("{error}")]
pub(super) struct Refused {
    error: String,
    pub(super) verification: Option<Verification>,
}

pub(super) fn handler_url(name: &str) -> anyhow::Result<String> {
    // No escaping could keep these from being read as part of the path.
    ensure!(!matches!(name, "" | "." | ".."), "`{name}` is not a handler's name");
    Ok(format!("/handlers/{}", utf8_percent_encode(name, NON_ALPHANUMERIC)))
}

impl Client {
    /// The same client, which asks `wrack dev` if no other host is running.
    pub(super) fn or_dev(&self) -> Self {
        Self { takes_dev: true, ..self.clone() }
    }

    /// Sends one request. Returns the body of a success, or fails with the host's error message.
    pub(super) async fn ask(
        &self,
        method: Method,
        url: &str,
        body: Vec<u8>,
    ) -> anyhow::Result<Bytes> {
        self.send(method, url, body.len(), body.into()).await
    }

    /// As [`ask`](Self::ask), with a body of `length` bytes that may come in pieces.
    pub(super) async fn send(
        &self,
        method: Method,
        url: &str,
        length: usize,
        body: Body,
    ) -> anyhow::Result<Bytes> {
        let place = match &self.admin {
            Some(address) => Place::address(address, self.cacert.as_deref())?,
            None => Place::Folder { given: self.state.clone(), takes_dev: self.takes_dev },
        };
        let mut request =
            Request::builder().method(method).uri(url).header(HOST, place.authority());
        request = request.header(CONTENT_LENGTH, length);
        if self.admin.is_some() {
            let token = std::env::var(TOKEN_VARIABLE)
                .map_err(|_| anyhow!("--admin needs {TOKEN_VARIABLE} to be set"))?;
            request = request.header(AUTHORIZATION, format!("Bearer {}", token.trim()));
        }
        let request = request.body(body)?;

        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(TokioIo::new(place.connect().await?)).await?;
        tokio::spawn(connection);
        let lost = "the host went away before it answered; see `wrack status` for what is live";
        let (head, body) = match sender.send_request(request).await {
            Err(cause) if cause.is_parse() => bail!(
                "the answer was not HTTP; if the host speaks TLS, write https:// before its address"
            ),
            answer => answer.context(lost)?.into_parts(),
        };
        let body = Body::new(body).into_bytes(MAX_ANSWER_BYTES).await.map_err(|_| anyhow!(lost))?;

        let is_value =
            head.headers.get(CONTENT_TYPE).is_some_and(|kind| kind == "application/octet-stream");
        match serde_json::from_slice::<serde_json::Value>(&body) {
            _ if is_value && head.status.is_success() => Ok(body),
            Ok(_) if head.status.is_success() => Ok(body),
            Ok(json)
                if json["error"]
                    .as_str()
                    .is_some_and(|text| text.starts_with("there is no such admin route")) =>
            {
                bail!("the host is older than this command, and cannot do that")
            }
            Ok(json) if let Ok(refused) = Refused::deserialize(&json) => Err(refused.into()),
            _ => bail!("the answer was {}, and not from Wrack's admin API", head.status),
        }
    }
}
