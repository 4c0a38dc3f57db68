//! Pulls a component from a registry that holds it as a CNCF wasm artifact, and pushes and pulls bundles.

mod credentials;
mod push;
mod reference;
mod session;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use serde::Deserialize;

pub(crate) use self::reference::Reference;
use self::session::Session;
use crate::Error;
use crate::store::state;

const MAX_MANIFEST: usize = 4 << 20;
const MAX_COMPONENT: usize = 1 << 30;

/// The `Accept` header of a request for a manifest.
const MANIFESTS: &str = "application/vnd.oci.image.manifest.v1+json, application/vnd.oci.image.index.v1+json, \
    application/vnd.docker.distribution.manifest.v2+json";

/// The media types of a layer that holds a component. The first is the CNCF's, and the others are what
/// older tools wrote. The last holds a bundle.
const LAYERS: &[&str] = &[
    "application/wasm",
    "application/vnd.wasm.content.layer.v1+wasm",
    "application/vnd.module.wasm.content.layer.v1+wasm",
    push::BUNDLE_LAYER,
];

/// A manifest, or an index of them.
#[derive(Deserialize)]
struct Manifest {
    #[serde(default)]
    layers: Vec<Descriptor>,
    #[serde(default)]
    manifests: Vec<Descriptor>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Descriptor {
    media_type: String,
    digest: String,
    size: usize,
    platform: Option<Platform>,
}

#[derive(Deserialize)]
struct Platform {
    architecture: String,
}

/// Fetches the component or the [bundle](crate::Bundle) at `oci://REGISTRY/NAME:TAG` or `oci://REGISTRY/NAME@sha256:DIGEST`.
///
/// Every digest is verified. It logs in as `docker login` has set up, in `~/.docker` or
/// `DOCKER_CONFIG`. Only a registry on loopback may be without TLS.
pub async fn pull(reference: &str) -> Result<Bytes, Error> {
    parse_and_fetch(reference).await.map_err(|problem| Error::Pull {
        reference: reference::without_secrets(reference),
        problem,
    })
}

fn parse_and_fetch(reference: &str) -> BoxFuture<'_, Result<Bytes, String>> {
    Box::pin(async { fetch(&Reference::parse(reference)?).await })
}

async fn fetch(reference: &Reference) -> Result<Bytes, String> {
    let mut session = Session::open(reference, "pull").await;
    let mut manifest = read_manifest(&mut session, &reference.version).await?;
    let is_wasm =
        |entry: &&Descriptor| entry.platform.as_ref().is_some_and(|p| p.architecture == "wasm");
    if let Some(entry) = manifest.manifests.iter().find(is_wasm) {
        manifest = read_manifest(&mut session, reference::check_digest(&entry.digest)?).await?;
    }
    let layers: Vec<_> =
        manifest.layers.iter().filter(|layer| LAYERS.contains(&&*layer.media_type)).collect();
    let [layer] = layers[..] else {
        return Err(
            "it is not a wasm artifact, which has one layer of the type application/wasm".into()
        );
    };
    if layer.size > MAX_COMPONENT {
        return Err("a component can be at most 1 GiB".into());
    }
    let path = format!("blobs/{}", reference::check_digest(&layer.digest)?);
    let (_, component) = session.get(&path, "*/*", layer.size).await?;
    verify("component", &component, &layer.digest).await.map(|()| component)
}

async fn read_manifest(session: &mut Session<'_>, version: &str) -> Result<Manifest, String> {
    let (headers, bytes) =
        session.get(&format!("manifests/{version}"), MANIFESTS, MAX_MANIFEST).await?;
    let announced = headers.get("docker-content-digest").and_then(|digest| digest.to_str().ok());
    let digest =
        [Some(version), announced].into_iter().flatten().find(|text| text.starts_with("sha256:"));
    if let Some(digest) = digest {
        verify("manifest", &bytes, digest).await?;
    }
    serde_json::from_slice(&bytes).map_err(|cause| format!("its manifest is malformed: {cause}"))
}

async fn verify(what: &str, content: &Bytes, digest: &str) -> Result<(), String> {
    let found = format!("sha256:{}", state::digest(content).await);
    if found == digest {
        Ok(())
    } else {
        Err(format!("the {what} has the digest {found}, and should have {digest:.71}"))
    }
}
