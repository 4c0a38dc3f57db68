//! Serves the app with no Wrack host: `cargo run -- [ADDRESS]`, in this example's folder.

mod app;

use std::net::SocketAddr;

use axum::extract::{ConnectInfo, Request};
use axum::middleware::map_request;
use tokio::net::TcpListener;
use wrack_sdk::service::Context;
use wrack_sdk::{Result, native};

#[tokio::main]
async fn main() -> Result<()> {
    native::open_database("main", "db/links.sqlite3")?;
    app::DB.execute(include_str!("../db/migrations/1_create_links.sql"), ())?;
    // The store has only the last minute's rate limits, which a restart may forget.
    native::keep_kv_in_memory();

    let address = std::env::args().nth(1).unwrap_or_else(|| "127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    println!("listening on http://{}", listener.local_addr()?);
    let app = app::router().layer(map_request(add_context));
    Ok(axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>()).await?)
}

/// Tells the app who the client is, as a host would.
async fn add_context(ConnectInfo(peer): ConnectInfo<SocketAddr>, mut request: Request) -> Request {
    request.extensions_mut().insert(Context::from_facts([("client-ip", &*peer.ip().to_string())]));
    request
}
