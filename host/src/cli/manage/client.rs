//! Finds a running host, and sends a request to its admin API.

use std::path::PathBuf;

use anyhow::{Context, anyhow, bail, ensure};
use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_TYPE, HOST};
use http::{Method, Request};
use hyper_util::rt::TokioIo;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::net::{TcpStream, UnixStream};
use tokio_util::either::Either;
use wrack::{Admin, Body};

use crate::app::STATE_FOLDER;

const TOKEN_VARIABLE: &str = "WRACK_ADMIN_TOKEN";
const MAX_ANSWER_BYTES: usize = 256 << 20;

#[derive(clap::Args)]
pub(crate) struct Client {
    /// The host's state folder [default: .wrack, here or above]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// The host's admin address, in place of its state folder. Set WRACK_ADMIN_TOKEN too
    #[arg(long, value_name = "ADDR", conflicts_with = "state")]
    admin: Option<String>,
}

pub(super) fn handler_url(name: &str) -> anyhow::Result<String> {
    // No escaping could keep these from being read as part of the path.
    ensure!(!matches!(name, "" | "." | ".."), "`{name}` is not a handler's name");
    Ok(format!("/handlers/{}", utf8_percent_encode(name, NON_ALPHANUMERIC)))
}

impl Client {
    /// Sends one request. Returns the body of a success, or fails with the host's error message.
    pub(super) async fn ask(
        &self,
        method: Method,
        url: &str,
        body: Vec<u8>,
    ) -> anyhow::Result<Bytes> {
        let mut request = Request::builder().method(method).uri(url).header(HOST, "localhost");
        if self.admin.is_some() {
            let token = std::env::var(TOKEN_VARIABLE)
                .map_err(|_| anyhow!("--admin needs {TOKEN_VARIABLE} to be set"))?;
            request = request.header(AUTHORIZATION, format!("Bearer {}", token.trim()));
        }
        let request = request.body(Body::from(body))?;

        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(TokioIo::new(self.connect().await?)).await?;
        tokio::spawn(connection);
        let lost = "the host went away before it answered; see `wrack status` for what is live";
        let (head, body) = sender.send_request(request).await.context(lost)?.into_parts();
        let body = Body::new(body).into_bytes(MAX_ANSWER_BYTES).await.map_err(|_| anyhow!(lost))?;

        let is_value =
            head.headers.get(CONTENT_TYPE).is_some_and(|kind| kind == "application/octet-stream");
        match serde_json::from_slice::<serde_json::Value>(&body) {
            _ if is_value && head.status.is_success() => Ok(body),
            Ok(_) if head.status.is_success() => Ok(body),
            Ok(json) if json["error"].is_string() => {
                bail!("{}", json["error"].as_str().unwrap_or_default())
            }
            _ => bail!("the answer was {}, and not from Wrack's admin API", head.status),
        }
    }

    async fn connect(&self) -> anyhow::Result<Either<TcpStream, UnixStream>> {
        if let Some(address) = &self.admin {
            let address = address.trim_start_matches("http://").trim_end_matches('/');
            let stream = TcpStream::connect(address).await;
            return stream
                .map(Either::Left)
                .with_context(|| format!("no host is running on {address}"));
        }
        let here = std::env::current_dir()?;
        let nearest = || {
            here.ancestors().map(|folder| folder.join(STATE_FOLDER)).find(|folder| folder.is_dir())
        };
        let advice = "start one with `wrack serve`, or name its folder with --state";
        let Some(folder) = self.state.clone().or_else(nearest) else {
            bail!("no host is running here; {advice}")
        };
        let stream = Admin::connect(&folder).await;
        stream.map(Either::Right).map_err(|cause| {
            anyhow!("no host is running on {} ({cause}); {advice}", folder.display())
        })
    }
}
