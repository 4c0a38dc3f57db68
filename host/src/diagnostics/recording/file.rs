//! Writes a recording as JSON, and reads one back, whoever wrote it.

use std::fmt::Display;
use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::{Method, Uri};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::content::Content;
use super::handle::Recording;
use crate::Error;
use crate::http::context::RequestId;
use crate::notation::text;
use crate::system::random;

/// Room for the largest component that a host takes by default, in base64 and in UTF-16.
const MAX_FILE_BYTES: u64 = 768 << 20;

/// No host records this much beside the component, and JSON takes many times its length in memory.
const MAX_CONTENT_BYTES: usize = 64 << 20;

const FORMAT_KEY: &str = "\"wrack_recording\"";

/// What is read of a file before the rest is trusted to be in this format.
#[derive(Deserialize)]
struct Outline<'a> {
    wrack_recording: u64,
    #[serde(borrow)]
    component: Option<&'a serde_json::value::RawValue>,
}

#[derive(Serialize)]
struct WithComponent<'a> {
    #[serde(flatten)]
    content: &'a Content,
    #[serde(skip_serializing_if = "Option::is_none")]
    component: Option<String>,
}

impl Recording {
    /// Reads a file that [`save`](Self::save) wrote. This blocks on the disk.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let json =
            text::read_verbatim(path.as_ref(), MAX_FILE_BYTES).map_err(|error| match error {
                Error::Manifest { .. } => {
                    unusable("it is damaged, or is no recording: it is not text")
                }
                other => other,
            })?;
        Self::parse(&json)
    }

    /// Reads what [`to_json`](Self::to_json) gave.
    pub fn parse(json: &str) -> Result<Self, Error> {
        let json = json.trim_start_matches('\u{feff}');
        if !json.trim_start().starts_with('{') || !json.contains(FORMAT_KEY) {
            return Err(unusable("it is not a file from `wrack replay ID --save FILE`"));
        }
        let damaged = |cause: serde_json::Error| match cause.classify() {
            serde_json::error::Category::Eof => unusable("it is damaged: it is cut short"),
            _ => unusable(format_args!("it is damaged: {:.300}", cause.to_string())),
        };
        let Outline { wrack_recording: format, component } =
            serde_json::from_str(json).map_err(damaged)?;
        if format > Content::FORMAT {
            return Err(unusable(format_args!(
                "a newer Wrack wrote it in format {format}, and this one reads {}",
                Content::FORMAT
            )));
        }
        if json.len() - component.map_or(0, |text| text.get().len()) > MAX_CONTENT_BYTES {
            return Err(unusable("it is over the limit of 64 MiB beside its component"));
        }
        let mut content: Content = serde_json::from_str(json).map_err(damaged)?;
        check(&content)
            .map_err(|part| unusable(format_args!("it is damaged: {part} is not valid")))?;
        let component = content.component.take().map(|text| {
            let is_intact =
                |bytes: &Vec<u8>| format!("{:x}", Sha256::digest(bytes)) == content.digest;
            let bytes = BASE64_STANDARD.decode(text).ok().filter(is_intact);
            bytes.ok_or_else(|| unusable("it is damaged: its component does not match its digest"))
        });
        Ok(Self { component: component.transpose()?.map(Into::into), ..content.into() })
    }

    /// The recording as JSON, with its component if it has one.
    pub fn to_json(&self) -> String {
        let component = self.component.as_ref().map(|bytes| BASE64_STANDARD.encode(bytes));
        let file = WithComponent { content: &self.content, component };
        serde_json::to_string_pretty(&file).expect("a recording is plain data") + "\n"
    }

    /// Writes it to a file that only its owner can read, in place of any that is there. This blocks on the disk.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        let path = path.as_ref();
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return Err(io::Error::other("it is not a plain file"));
        }
        // A file that is there already may be readable by others, who may even have it open.
        let partial = path.with_added_extension(format!("{:x}.partial", random::number() as u32));
        let mut file =
            OpenOptions::new().write(true).create_new(true).mode(0o600).open(&partial)?;
        let written = file.write_all(self.to_json().as_bytes()).and_then(|()| file.sync_all());
        written.and_then(|()| fs::rename(&partial, path)).inspect_err(|_| {
            let _ = fs::remove_file(&partial);
        })
    }

    /// The recording as the journal keeps it: compact, and without its component.
    pub(crate) fn to_stored(&self) -> Vec<u8> {
        serde_json::to_vec(&*self.content).expect("a recording is plain data")
    }

    pub(crate) fn from_stored(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse(&String::from_utf8_lossy(bytes))
    }
}

/// Names a part that a host could not have written.
fn check(content: &Content) -> Result<(), &'static str> {
    let Content { request, answer, .. } = content;
    let path = request.whole_path();
    let is_url = request.url().parse::<Uri>().is_ok_and(|url| url.path() == path);
    let parts = [
        ("its format", content.wrack_recording > 0),
        ("its request's id", RequestId::parse(&content.request_id).is_some()),
        ("its request's method", request.method.parse::<Method>().is_ok()),
        ("its request's URL", is_url && path.starts_with('/')),
        ("a header of its request", request.headers.to_headers().is_some()),
        ("its answer's status", (200..600).contains(&answer.status)),
        ("a header of its answer", answer.headers.to_headers().is_some()),
        ("its seed", content.seed.0.len() == 32),
    ];
    parts.into_iter().find(|(_, is_valid)| !is_valid).map_or(Ok(()), |(part, _)| Err(part))
}

fn unusable(problem: impl Display) -> Error {
    Error::Recording { problem: problem.to_string() }
}
