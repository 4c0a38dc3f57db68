//! `wrack dashboard`, which prints the link to a running host's web page.

use http::Method;
use serde::Deserialize;

use super::arguments::ClientArgs;

#[derive(Deserialize)]
struct Link {
    /// Only a host that is asked through its socket knows where a browser reaches it.
    origin: Option<String>,
    path: String,
}

pub(super) async fn run(session: &ClientArgs) -> anyhow::Result<()> {
    let answer = session.client.or_dev().ask(Method::POST, "/dashboard", Vec::new()).await?;
    session.print(&answer, |Link { origin, path }| {
        let admin = session.client.admin.as_deref().unwrap_or_default().trim_end_matches('/');
        let scheme = if admin.contains("://") { "" } else { "http://" };
        format!("{}{path}\n", origin.unwrap_or_else(|| format!("{scheme}{admin}")))
    })
}
