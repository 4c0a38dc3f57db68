//! PostgreSQL: a pool of connections, each of which is reset between its holders.

mod certificate;
mod connection;
mod connections;
mod decode;
mod encode;
mod faults;
mod guard;
mod handle;
mod lease;
mod liveness;
mod server;
mod socket;
mod statements;
mod url;

use std::sync::{Arc, Once};
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_postgres::error::SqlState;

use self::connection::CONTROL_TIMEOUT;
use self::connections::Connections;
use self::lease::PostgresLease;
pub(super) use self::server::Server;
use super::driver::{Driver, Lease, Outcome};
use super::{Borrower, Dialect, Fault, Kind};

/// How long a listening connection may be quiet before it is pinged.
const LISTENER_QUIET_PERIOD: Duration = Duration::from_secs(5);

pub(super) struct Postgres {
    connections: Arc<Connections>,
    /// Logs the warning about a privileged role only once.
    warning: Once,
}

impl Postgres {
    pub(super) fn new(server: Server, connections: usize) -> Self {
        Self { connections: Connections::new(server, connections), warning: Once::new() }
    }

    /// Runs `VERB DATABASE name` from another database. Returns false if it fails with `already_done`.
    async fn manage(&self, verb: &str, already_done: SqlState) -> Result<bool, Fault> {
        let server = &self.connections.server;
        let name = server.database().replace('"', "\"\"");
        let connection = Connections::new(server.with_database("postgres"), 1).open(true).await?;
        match connection.handle.client.batch_execute(&format!("{verb} DATABASE \"{name}\"")).await {
            Ok(()) => Ok(true),
            Err(error) if error.code() == Some(&already_done) => Ok(false),
            Err(error) if error.code() == Some(&SqlState::OBJECT_IN_USE) && verb == "DROP" => {
                Err(Kind::Contention.because("it is in use; stop the host first"))
            }
            Err(error) => Err(error.into()),
        }
    }
}

impl Driver for Postgres {
    fn dialect(&self) -> Dialect {
        Dialect::Postgres
    }

    fn expect_borrowers(&self, count: usize) {
        self.connections.permits.expect(count);
    }

    fn lease<'a>(
        &'a self,
        borrower: &'a Borrower,
        only_reads: bool,
    ) -> Outcome<'a, Box<dyn Lease>> {
        let pool = &self.connections;
        Box::pin(async move {
            let permit = pool.permits.take(&borrower.name).await;
            let connection = pool.take(borrower.access, only_reads).await?;
            if connection.handle.is_privileged && borrower.access.is_guest() {
                self.warning.call_once(|| {
                    tracing::warn!(
                        "handlers use the database {} as a role that can reach the server's files; \
                         give them a role that only owns their tables",
                        pool.server.database()
                    );
                });
            }
            let lease = PostgresLease::new(connection, Arc::clone(pool), permit, borrower.access);
            Ok(Box::new(lease) as Box<dyn Lease>)
        })
    }

    fn listen(&self, channel: &'static str) -> Outcome<'_, mpsc::UnboundedReceiver<String>> {
        Box::pin(async move {
            let mut connection = self.connections.open(true).await?;
            let listening =
                timeout(CONTROL_TIMEOUT, connection.handle.run(&format!("LISTEN {channel}"))).await;
            listening.map_err(|_| faults::silent())??;
            let (sender, receiver) = mpsc::unbounded_channel();
            tokio::spawn(async move {
                let forwarding = async {
                    loop {
                        let next = connection.notifications.recv();
                        let is_alive = match timeout(LISTENER_QUIET_PERIOD, next).await {
                            Ok(payload) => {
                                payload.is_some_and(|payload| sender.send(payload).is_ok())
                            }
                            Err(_) => connection.handle.answers().await,
                        };
                        if !is_alive {
                            break;
                        }
                    }
                };
                tokio::select! {
                    () = forwarding => {}
                    () = sender.closed() => {}
                }
                drop(connection);
            });
            Ok(receiver)
        })
    }

    fn create(&self) -> Outcome<'_, bool> {
        Box::pin(async {
            // Try to connect first, since a role may own a database without being allowed to create one.
            if self.connections.open(false).await.is_ok() {
                return Ok(false);
            }
            self.manage("CREATE", SqlState::DUPLICATE_DATABASE).await
        })
    }

    fn destroy(&self) -> Outcome<'_, bool> {
        Box::pin(self.manage("DROP", SqlState::INVALID_CATALOG_NAME))
    }
}
