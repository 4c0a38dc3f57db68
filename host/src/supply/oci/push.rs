//! Pushes a bundle to a registry, as an OCI artifact with one layer.

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::Method;
use serde_json::{Value, json};

use super::reference::{self, Reference};
use super::session::Session;
use crate::store::state;
use crate::{Bundle, Error};

const ARTIFACT: &str = "application/vnd.wrack.bundle.v1";
pub(super) const BUNDLE_LAYER: &str = "application/vnd.wrack.bundle.layer.v1";
const MANIFEST: &str = "application/vnd.oci.image.manifest.v1+json";

/// The configuration of an artifact that needs none, by the OCI image specification.
const EMPTY: &str = "application/vnd.oci.empty.v1+json";

impl Bundle {
    /// Sends it to `oci://REGISTRY/NAME:TAG`, and returns the digest that pins it there.
    ///
    /// It logs in as [`pull`](crate::pull) does.
    pub async fn push(&self, reference: &str) -> Result<String, Error> {
        let pushing = push(reference, self.to_bytes());
        pushing.await.map_err(|problem| Error::Push {
            reference: reference::without_secrets(reference),
            problem,
        })
    }
}

fn push(reference: &str, bundle: Bytes) -> BoxFuture<'_, Result<String, String>> {
    Box::pin(async move {
        let reference = Reference::parse(reference)?;
        if reference.is_pinned() {
            return Err("name a tag to push to, and no digest".into());
        }
        let mut session = Session::open(&reference, "pull,push").await;
        let manifest = json!({
            "schemaVersion": 2,
            "mediaType": MANIFEST,
            "artifactType": ARTIFACT,
            "config": upload(&mut session, EMPTY, "{}".into()).await?,
            "layers": [upload(&mut session, BUNDLE_LAYER, bundle).await?],
        });
        let manifest = Bytes::from(manifest.to_string());
        let url = session.url(&format!("manifests/{}", reference.version));
        session.write(Method::PUT, &url, MANIFEST, &manifest).await?;
        Ok(format!("sha256:{}", state::digest(&manifest).await))
    })
}

/// Uploads a blob in one piece, and returns its descriptor.
async fn upload(
    session: &mut Session<'_>,
    media_type: &str,
    content: Bytes,
) -> Result<Value, String> {
    let binary = "application/octet-stream";
    let digest = format!("sha256:{}", state::digest(&content).await);
    let start = session.url("blobs/uploads/");
    let place = session.write(Method::POST, &start, binary, &Bytes::new()).await?;
    let separator = if place.contains('?') { '&' } else { '?' };
    session
        .write(Method::PUT, &format!("{place}{separator}digest={digest}"), binary, &content)
        .await?;
    Ok(json!({ "mediaType": media_type, "digest": digest, "size": content.len() }))
}
