//! Finds the login that `docker login` has stored for a registry.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Stdio;
use std::{env, io};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Deserialize;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;

use crate::notation::text;
use crate::system::blocking;

pub(super) enum Login {
    /// `USER:PASSWORD` in Base64.
    Basic(String),
    /// An OAuth refresh token.
    Identity(String),
}

/// The parts of Docker's `config.json` that concern logins.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Config {
    auths: BTreeMap<String, Entry>,
    cred_helpers: BTreeMap<String, String>,
    creds_store: Option<String>,
}

/// A login as it is written in `config.json`, or as a credential helper prints it.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Entry {
    auth: String,
    #[serde(alias = "Username")]
    username: String,
    #[serde(alias = "Secret")]
    password: String,
    identitytoken: String,
}

impl Entry {
    fn login(self) -> Option<Login> {
        match self {
            Self { identitytoken: token, .. } if !token.is_empty() => Some(Login::Identity(token)),
            Self { username, password, .. } if username == "<token>" => {
                Some(Login::Identity(password))
            }
            Self { auth, .. } if !auth.is_empty() => Some(Login::Basic(auth)),
            Self { password, .. } if password.is_empty() => None,
            Self { username, password, .. } => {
                Some(Login::Basic(STANDARD.encode(format!("{username}:{password}"))))
            }
        }
    }
}

pub(super) async fn find(registry: &str) -> Result<Option<Login>, String> {
    let folder = env::var_os("DOCKER_CONFIG")
        .map(PathBuf::from)
        .or_else(|| Some(env::home_dir()?.join(".docker")));
    let Some(file) = folder.map(|folder| folder.join("config.json")).filter(|file| file.exists())
    else {
        return Ok(None);
    };
    let config: Config = blocking::run(move || {
        let json = text::read(&file).map_err(|error| error.to_string())?;
        // The parser's own message is left out, since it could quote a secret.
        serde_json::from_str(&json)
            .map_err(|cause| format!("{}:{} is malformed", file.display(), cause.line()))
    })
    .await?;

    let host = canonical_host(registry);
    let stored = config.auths.into_iter().find(|(key, _)| canonical_host(key) == host);
    let helper = config.cred_helpers.into_iter().find(|(key, _)| canonical_host(key) == host);
    let key = helper.as_ref().map(|(key, _)| key).or(stored.as_ref().map(|(key, _)| key));
    let key = key.map_or(registry, String::as_str).to_owned();
    let helper_name = helper.map(|(_, name)| name).or(config.creds_store);
    let from_helper = match helper_name.filter(|name| !name.is_empty()) {
        Some(name) => ask_helper(&name, &key)
            .await
            .map_err(|cause| format!("cannot run docker-credential-{name}: {cause}"))?,
        None => None,
    };
    Ok(from_helper.or_else(|| stored?.1.login()))
}

/// Reduces a registry's name to a form that can be compared. A key in Docker's configuration may be
/// a whole URL, and the registry that Docker uses by default has several names.
fn canonical_host(name: &str) -> String {
    let without_scheme = name.split_once("://").map_or(name, |(_, rest)| rest);
    let host = without_scheme.split('/').next().unwrap_or_default();
    if host.ends_with(".docker.io") { "docker.io".into() } else { host.to_ascii_lowercase() }
}

/// Asks a Docker credential helper for a login. A helper that has none for the registry says so in plain
/// text, so output that does not parse is no error.
async fn ask_helper(helper: &str, registry: &str) -> io::Result<Option<Login>> {
    let mut command = Command::new(format!("docker-credential-{helper}"));
    let mut child = command
        .arg("get")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()?;
    let _ = child.stdin.take().expect("it is piped").write_all(registry.as_bytes()).await;
    let output = child.wait_with_output().await?;
    Ok(serde_json::from_slice(&output.stdout).ok().and_then(Entry::login))
}
