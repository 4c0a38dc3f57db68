//! PostgreSQL: a pool of connections, each of which is reset between its holders.

mod connection;
mod faults;
mod guard;
mod lease;
mod server;
mod socket;
mod values;

use std::sync::{Arc, Once};

use parking_lot::Mutex;
use tokio::sync::{Semaphore, mpsc};
use tokio_postgres::error::SqlState;

use self::connection::Connection;
use self::lease::PostgresLease;
pub(super) use self::server::Server;
use super::driver::{Driver, Lease, Outcome};
use super::{Access, Dialect, Fault, Kind};

pub(super) struct Postgres(Arc<Shelf>);

struct Shelf {
    server: Server,
    idle: Mutex<Vec<Connection>>,
    turns: Arc<Semaphore>,
    warning: Once,
}

impl Postgres {
    pub(super) fn new(server: Server, connections: usize) -> Self {
        let turns = Semaphore::new(connections).into();
        Self(Arc::new(Shelf { server, idle: Mutex::default(), turns, warning: Once::new() }))
    }

    /// Runs `VERB DATABASE name` from another database. Returns false if it fails with `needless`.
    async fn manage(&self, verb: &str, needless: SqlState) -> Result<bool, Fault> {
        let name = self.0.server.database().replace('"', "\"\"");
        let connection = Connection::open(&self.0.server.with_database("postgres")).await?;
        match connection.client.batch_execute(&format!("{verb} DATABASE \"{name}\"")).await {
            Ok(()) => Ok(true),
            Err(error) if error.code() == Some(&needless) => Ok(false),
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

    fn lease(&self, access: Access, _: bool) -> Outcome<'_, Box<dyn Lease>> {
        let shelf = &self.0;
        Box::pin(async move {
            let turn = Arc::clone(&shelf.turns).acquire_owned().await.expect("it is never closed");
            let mut idle = std::iter::from_fn(|| shelf.idle.lock().pop());
            let connection = match idle.find(|connection| !connection.client.is_closed()) {
                Some(connection) => connection,
                None => Connection::open(&shelf.server).await?,
            };
            if connection.is_privileged && matches!(access, Access::Read | Access::Write) {
                shelf.warning.call_once(|| {
                    tracing::warn!(
                        "handlers use the database {} as a role that can reach the server's files; \
                         give them a role that only owns their tables",
                        shelf.server.database()
                    );
                });
            }
            Ok(Box::new(PostgresLease::new(connection, Arc::clone(shelf), turn, access)) as _)
        })
    }

    fn listen(&self, channel: &'static str) -> Outcome<'_, mpsc::UnboundedReceiver<String>> {
        Box::pin(async move {
            let mut connection = Connection::open(&self.0.server).await?;
            connection.run(&format!("LISTEN {channel}")).await?;
            let (sender, receiver) = mpsc::unbounded_channel();
            tokio::spawn(async move {
                let forwarding = async {
                    while connection
                        .notifications
                        .recv()
                        .await
                        .is_some_and(|payload| sender.send(payload).is_ok())
                    {}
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
            // First, since a role may well own a database and not be allowed to make one.
            if Connection::open(&self.0.server).await.is_ok() {
                return Ok(false);
            }
            self.manage("CREATE", SqlState::DUPLICATE_DATABASE).await
        })
    }

    fn destroy(&self) -> Outcome<'_, bool> {
        Box::pin(self.manage("DROP", SqlState::INVALID_CATALOG_NAME))
    }
}
