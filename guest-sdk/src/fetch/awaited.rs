//! Lets async code await a call.

use std::panic::Location;
use std::pin::Pin;

use tokio::sync::Semaphore;

use super::{Call, MAX_IN_FLIGHT, Reply};
use crate::Result;

/// Keeps a long list of joined calls from using up the instance's handles.
static IN_FLIGHT: Semaphore = Semaphore::const_new(MAX_IN_FLIGHT);

/// In a [`service`](mod@crate::service), awaiting a call does what [`Call::send`] does, while other futures go
/// on. Up to 64 awaited calls are in flight at a time, and the rest wait for their turn. Dropping the future
/// gives the call up.
impl IntoFuture for Call {
    type Output = Result<Reply>;
    type IntoFuture = Pin<Box<dyn Future<Output = Result<Reply>> + Send>>;

    #[track_caller]
    fn into_future(self) -> Self::IntoFuture {
        let caller = Location::caller();
        Box::pin(async move {
            let _permit = IN_FLIGHT.acquire().await;
            self.run(caller).await
        })
    }
}
