//! `wrack call`, which sends one request to an app or runs one of its schedules, with no server.

use std::ffi::{OsStr, OsString};
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use anyhow::{Context, anyhow, ensure};
use http::header::{CONTENT_LENGTH, CONTENT_TYPE, HOST};
use http::{HeaderName, HeaderValue, Method, Request, Uri};
use http_body_util::BodyExt;
use percent_encoding::{CONTROLS, utf8_percent_encode};
use tower::ServiceExt;
use wrack::{Body, Peer};

use crate::app::App;

/// Send one request to an app with no server, and print the response's body
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  wrack call /books -H 'accept: application/json' -d title=Dune\n  wrack call --schedule digest"
)]
pub(crate) struct Call {
    /// The path and query, or a whole URL
    #[arg(value_name = "PATH", value_parser = parse_url, required_unless_present = "schedule")]
    url: Option<Uri>,

    /// Run this schedule now, in place of a request
    #[arg(long, value_name = "NAME", conflicts_with_all = ["url", "method", "headers", "data"])]
    schedule: Option<String>,

    /// The app, as `wrack serve` takes it [default: the current folder]
    #[arg(long, value_name = "PATH")]
    app: Option<PathBuf>,

    /// The state folder whose sessions and key-value stores to use [default: .wrack beside the app]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,

    /// The method [default: GET, or POST with --data]
    #[arg(short = 'X', long = "request", value_name = "METHOD")]
    method: Option<Method>,

    /// A header, as 'Name: value'
    #[arg(short = 'H', long = "header", value_name = "HEADER", value_parser = parse_header)]
    headers: Vec<(HeaderName, HeaderValue)>,

    /// The body: text, @FILE, or @- for stdin. Several are joined with `&`
    #[arg(short, long, allow_hyphen_values = true)]
    data: Vec<OsString>,

    /// Print the status and headers too
    #[arg(short, long)]
    include: bool,

    /// Exit with an error if the status is 400 or above
    #[arg(short, long)]
    fail: bool,
}

impl Call {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let request = self.url.as_ref().map(|url| self.request(url)).transpose()?;
        let app = App::find(self.app.as_deref())?;
        let state = self.state.unwrap_or_else(|| app.state_folder());
        let host =
            app.host()?.borrow_state(state).run_schedules(false).run_jobs(false).build().await?;
        let response = match request {
            Some(request) => host.clone().oneshot(request).await?,
            None => host.run_schedule(self.schedule.as_deref().unwrap_or_default()).await?,
        };
        let (head, mut body) = response.into_parts();

        let mut stdout = io::stdout().lock();
        if self.include {
            write_head(&mut stdout, &head)?;
        }
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|error| anyhow!(error))?;
            stdout.write_all(&frame.into_data().unwrap_or_default())?;
            stdout.flush()?;
        }
        stdout.flush()?;
        host.flush().await;
        let must_succeed = self.fail || self.schedule.is_some();
        ensure!(!must_succeed || head.status.as_u16() < 400, "the answer was {}", head.status);
        Ok(())
    }

    fn request(&self, url: &Uri) -> anyhow::Result<Request<Body>> {
        let pieces = self.data.iter().map(|data| read_data(data));
        let body = pieces.collect::<Result<Vec<_>, _>>()?.join(&b'&');
        let length = body.len();

        let mut request = Request::new(body.into());
        *request.uri_mut() = url.clone();
        let headers = request.headers_mut();
        for (name, value) in &self.headers {
            headers.append(name, value.clone());
        }
        headers.entry(HOST).or_insert(HeaderValue::from_static("localhost"));
        if !self.data.is_empty() {
            let form = HeaderValue::from_static("application/x-www-form-urlencoded");
            headers.entry(CONTENT_TYPE).or_insert(form);
            headers.insert(CONTENT_LENGTH, length.into());
        }
        let default_method = if self.data.is_empty() { Method::GET } else { Method::POST };
        *request.method_mut() = self.method.clone().unwrap_or(default_method);

        let peer = Peer::new(([127, 0, 0, 1], 0).into());
        let is_https = url.scheme_str() == Some("https");
        request.extensions_mut().insert(if is_https { peer.tls() } else { peer });
        Ok(request)
    }
}

/// Writes a response's status and headers, and the empty line after them.
pub(crate) fn write_head(out: &mut impl Write, head: &http::response::Parts) -> io::Result<()> {
    writeln!(out, "{:?} {}", head.version, head.status)?;
    for (name, value) in &head.headers {
        out.write_all(&[name.as_str().as_bytes(), b": ", value.as_bytes(), b"\n"].concat())?;
    }
    writeln!(out)
}

fn read_data(data: &OsStr) -> anyhow::Result<Vec<u8>> {
    match data.as_bytes() {
        b"@-" => {
            let mut bytes = Vec::new();
            io::stdin().read_to_end(&mut bytes).context("cannot read stdin")?;
            Ok(bytes)
        }
        [b'@', path @ ..] => {
            let path = OsStr::from_bytes(path);
            std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
        }
        text => Ok(text.into()),
    }
}

/// Escapes what a browser would, so that a path can be typed as it reads.
fn parse_url(text: &str) -> anyhow::Result<Uri> {
    const ESCAPED: &percent_encoding::AsciiSet =
        &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');
    let is_whole = ["/", "http://", "https://"].iter().any(|start| text.starts_with(start));
    let slash = if is_whole { "" } else { "/" };
    Ok(format!("{slash}{}", utf8_percent_encode(text, ESCAPED)).parse()?)
}

fn parse_header(text: &str) -> anyhow::Result<(HeaderName, HeaderValue)> {
    let (name, value) = text.split_once(':').context("write a header as 'Name: value'")?;
    Ok((name.trim().parse()?, value.trim().as_bytes().try_into()?))
}
