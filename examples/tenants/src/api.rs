//! The routes that sign customers up, take their apps, and say what they have used.

use axum::Router;
use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::put;
use wrack::Usage;

use crate::customers::Customers;

pub(crate) fn router(customers: Customers) -> Router {
    Router::new()
        .route("/customers/{name}", put(sign_up).get(usage).delete(erase))
        .route("/customers/{name}/app", put(upload).layer(DefaultBodyLimit::max(32 << 20)))
        .with_state(customers)
}

type Answer = Result<String, Refusal>;

async fn sign_up(State(customers): State<Customers>, Path(name): Path<String>) -> Answer {
    customers.add(&name).await?;
    Ok(format!("{name}.localhost is ready for an app\n"))
}

async fn upload(
    State(customers): State<Customers>,
    Path(name): Path<String>,
    bundle: Bytes,
) -> Answer {
    let outcome = customers.host.deploy(&name, bundle).await?;
    let live = outcome.live.map(|version| format!("version {version} is live"));
    Ok(outcome.warnings.into_iter().chain(live).map(|line| line + "\n").collect())
}

async fn usage(State(customers): State<Customers>, Path(name): Path<String>) -> Answer {
    let Usage { requests, cpu_seconds, memory_bytes, storage_bytes, .. } =
        customers.host.usage(&name).await?;
    Ok(format!(
        "requests: {requests}\nCPU seconds: {cpu_seconds:.3}\n\
         bytes of memory: {memory_bytes}\nbytes stored: {storage_bytes}\n"
    ))
}

async fn erase(State(customers): State<Customers>, Path(name): Path<String>) -> Answer {
    customers.erase(&name).await?;
    Ok(format!("{name} is erased\n"))
}

struct Refusal(anyhow::Error);

impl<E: Into<anyhow::Error>> From<E> for Refusal {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        match self.0.downcast_ref() {
            // The host's own message would list the other customers.
            Some(wrack::Error::UnknownApp { .. } | wrack::Error::UnknownHandler { .. }) => {
                (StatusCode::NOT_FOUND, "there is no such customer\n").into_response()
            }
            _ => (StatusCode::UNPROCESSABLE_ENTITY, format!("{}\n", self.0)).into_response(),
        }
    }
}
