//! Wrack inside an axum app: native routes, a sandboxed handler, and a route that swaps it.
//!
//! ```sh
//! cargo run -p embed
//! curl localhost:3000/hello
//! curl localhost:3000/version
//! curl -T other.wasm localhost:3000/version
//! ```

use std::path::Path;
use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use tokio::net::TcpListener;
use wrack::{Handler, Host};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let app = app().await?;
    // Whoever can reach this port can deploy, so it stays on loopback.
    let listener = TcpListener::bind("127.0.0.1:3000").await?;
    println!("Listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}

async fn app() -> Result<Router, wrack::Error> {
    let hello = Handler::from_crate(Path::new(env!("CARGO_MANIFEST_DIR")).join("../hello"));
    let host = Host::builder()
        .handler("hello", hello.timeout(Duration::from_secs(2)))
        .route("/hello", "hello")
        .build()
        .await?;

    Ok(Router::new()
        .route("/", get("This is axum. /hello is a component.\n"))
        .route("/version", get(version).put(swap))
        .fallback_service(host.clone())
        .with_state(host))
}

async fn version(State(host): State<Host>) -> Result<String, StatusCode> {
    host.version("hello").map(|version| format!("{version}\n")).ok_or(StatusCode::NOT_FOUND)
}

async fn swap(State(host): State<Host>, component: Bytes) -> (StatusCode, String) {
    match host.deploy("hello", component).await {
        Ok(outcome) => {
            let message = outcome.live.map(|live| format!("{live} is live\n"));
            (StatusCode::OK, message.unwrap_or_default())
        }
        Err(refusal) => (StatusCode::UNPROCESSABLE_ENTITY, format!("{refusal}\n")),
    }
}

#[cfg(test)]
mod tests {
    use axum::body::{Body, to_bytes};
    use axum::http::Request;
    use tower::ServiceExt;

    use super::*;

    #[tokio::test]
    async fn native_routes_and_the_handler_answer_side_by_side_and_the_handler_swaps() {
        let app = app().await.unwrap();
        let ask = async |method, url, body: Vec<u8>| {
            let request = Request::builder().method(method).uri(url).body(Body::from(body));
            let response = app.clone().oneshot(request.unwrap()).await.unwrap();
            String::from_utf8(to_bytes(response.into_body(), 1000).await.unwrap().into()).unwrap()
        };
        assert!(ask("GET", "/", vec![]).await.starts_with("This is axum"));
        assert!(ask("PUT", "/version", "text".into()).await.contains("not WebAssembly"));
        assert_eq!(ask("GET", "/hello", vec![]).await, r#"{"message":"Hello, world!"}"#);

        let other = wrack::build_crate("../../tests/fixtures/probe").await.unwrap();
        let answer = ask("PUT", "/version", std::fs::read(other).unwrap()).await;
        assert!(
            answer.starts_with("2 (")
                && answer.starts_with(ask("GET", "/version", vec![]).await.trim())
        );
        assert_eq!(ask("GET", "/hello/count", vec![]).await, "1");
    }
}
