//! A service in which each customer uploads an app of their own, which is served at `NAME.localhost`.
//!
//! ```sh
//! cargo run -p tenants -- /tmp/tenants
//! wrack pack examples/blog -o blog.wrack
//! curl -X PUT localhost:3001/customers/acme
//! curl -T blog.wrack localhost:3001/customers/acme/app
//! curl acme.localhost:3000
//! curl localhost:3001/customers/acme
//! curl -X DELETE localhost:3001/customers/acme
//! ```

mod api;
mod customers;

use anyhow::Context;
use axum::Router;
use tokio::net::TcpListener;

use crate::customers::Customers;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let folder = std::env::args_os().nth(1).context("name a folder to keep the apps in")?;
    let customers = Customers::open(folder.as_ref()).await?;
    let apps = Router::new().fallback_service(customers.host.clone());

    let public = TcpListener::bind("127.0.0.1:3000").await?;
    // This API trusts its caller. A real service puts its own login in front of it.
    let private = TcpListener::bind("127.0.0.1:3001").await?;
    println!("The apps are on {}, and the API on {}", public.local_addr()?, private.local_addr()?);
    tokio::try_join!(axum::serve(public, apps), axum::serve(private, api::router(customers)))?;
    Ok(())
}

#[cfg(test)]
mod tests;
