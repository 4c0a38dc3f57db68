//! One connection to one server: opening it, and cleaning it between its holders.

use std::future::poll_fn;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_postgres::config::SslMode;
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{AsyncMessage, Config};
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_util::task::AbortOnDropHandle;

use super::handle::ConnectionHandle;
use super::socket::{Endpoint, Socket};
use super::statements::Statements;
use super::{Server, faults};
use crate::store::database::Fault;
use crate::store::database::driver::MAX_TEMPORARY_DISK;

/// How long connecting, cancelling or cleaning may take, unless the URL has a `connect_timeout`.
pub(super) const CONTROL_TIMEOUT: Duration = Duration::from_secs(5);

/// Does what `DISCARD ALL` does but keeps the prepared statements, and then makes the settings that the
/// lexer and the value conversions rely on. Cached plans are discarded, because a plan would not notice a
/// new table that shadows the one that it uses.
const RESET: &str = "CLOSE ALL; SET SESSION AUTHORIZATION DEFAULT; RESET ALL; UNLISTEN *; \
    SELECT pg_advisory_unlock_all(); DISCARD TEMP; DISCARD SEQUENCES; DISCARD PLANS; \
    SET TIME ZONE 'UTC'; SET standard_conforming_strings = on";

/// Asks about the server and the role, to fill in a [`ConnectionHandle`].
const FACTS: &str = "SELECT pg_backend_pid(), extract(epoch FROM pg_postmaster_start_time())::text,
    current_setting('transaction_read_only') = 'on', pg_is_in_recovery(),
    EXISTS (SELECT FROM pg_roles WHERE pg_has_role(oid, 'MEMBER') AND (rolsuper OR rolname IN
        ('pg_read_server_files', 'pg_write_server_files', 'pg_execute_server_program'))),
    current_setting('temp_file_limit') = '-1'";

pub(super) struct Connection {
    pub(super) handle: Arc<ConnectionHandle>,
    pub(super) statements: Statements,
    /// The payloads of received notifications. New ones are dropped while the channel is full.
    pub(super) notifications: mpsc::Receiver<String>,
    pub(super) opened: Instant,
    /// The SQL that undoes a holder's settings.
    reset: String,
    _io_task: AbortOnDropHandle<()>,
}

impl Connection {
    pub(super) async fn open(server: &Server, endpoint: &Endpoint) -> Result<Self, Fault> {
        let tls = server.tls().await?;
        let mut config = server.config.clone();
        // As in psql, a Unix socket never uses TLS, whatever `sslmode` says.
        if matches!(endpoint, Endpoint::Unix(_)) {
            config.ssl_mode(SslMode::Disable);
        }
        let connect_timeout = config.get_connect_timeout().copied().unwrap_or(CONTROL_TIMEOUT);
        let opening = async {
            match Self::connect(&config, endpoint, tls.clone()).await {
                Err((fault, true)) if config.get_ssl_mode() == SslMode::Prefer => {
                    config.ssl_mode(SslMode::Disable);
                    Self::connect(&config, endpoint, tls).await.map_err(|_| fault)
                }
                outcome => outcome.map_err(|(fault, _)| fault),
            }
        };
        timeout(connect_timeout, opening).await.unwrap_or_else(|_| Err(faults::silent()))
    }

    /// Makes one attempt to connect. An error comes with a flag that says whether TLS may be the cause.
    async fn connect(
        config: &Config,
        endpoint: &Endpoint,
        mut tls: MakeRustlsConnect,
    ) -> Result<Self, (Fault, bool)> {
        let socket =
            endpoint.connect().await.map_err(|cause| (faults::unreachable(cause), false))?;
        let meter = Arc::clone(&socket.meter);
        let Ok(handshake) = MakeTlsConnect::<Socket>::make_tls_connect(&mut tls, endpoint.name());
        let (client, mut protocol) = config
            .connect_raw(socket, handshake)
            .await
            .map_err(|error| (faults::connecting(&error), faults::may_be_tls(&error)))?;
        let (sender, notifications) = mpsc::channel(256);
        // This task drives the connection. If that fails, whoever uses the client next gets an error.
        let _io_task = AbortOnDropHandle::new(tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|cx| protocol.poll_message(cx)).await {
                if let AsyncMessage::Notification(notification) = message {
                    let _ = sender.try_send(notification.payload().into());
                }
            }
        }));

        let greeting = async {
            let (facts, ()) =
                tokio::try_join!(client.query_typed_one(FACTS, &[]), client.batch_execute(RESET))?;
            Ok::<_, Fault>(ConnectionHandle {
                client,
                meter,
                endpoint: endpoint.clone(),
                tls,
                backend: facts.try_get(0)?,
                server_start: facts.try_get(1)?,
                is_read_only: facts.try_get(2)?,
                is_standby: facts.try_get(3)?,
                is_privileged: facts.try_get(4)?,
                has_unlimited_files: facts.try_get(5)?,
            })
        };
        Ok(Self {
            handle: Arc::new(greeting.await.map_err(|fault| (fault, false))?),
            statements: Statements::default(),
            notifications,
            opened: Instant::now(),
            reset: RESET.into(),
            _io_task,
        })
    }

    /// Limits temporary files, unless the server does so itself or the role may not.
    pub(super) async fn limit_temporary_files(&mut self) -> Result<(), Fault> {
        if !self.handle.has_unlimited_files {
            return Ok(());
        }
        let limit = format!("SET temp_file_limit = {}", MAX_TEMPORARY_DISK >> 10);
        // Set it in a `DO` block, so that a refusal does not go into the server's log as an error.
        let attempt = format!(
            "DO $$ BEGIN {limit}; EXCEPTION WHEN insufficient_privilege THEN END $$; SHOW temp_file_limit"
        );
        match self.handle.run(&attempt).await {
            Ok(shown) if shown.rows.concat() != [Some("-1".into())] => {
                self.reset = format!("{RESET}; {limit}");
            }
            Err(fault) if fault.kind == crate::store::database::Kind::Unavailable => {
                return Err(fault);
            }
            _ => {}
        }
        Ok(())
    }

    /// Undoes whatever the connection's last holder left behind.
    pub(super) async fn clean(&self, in_transaction: bool) -> Result<(), Fault> {
        let rollback = if in_transaction { "ROLLBACK; " } else { "" };
        Ok(self.handle.client.batch_execute(&format!("{rollback}{}", self.reset)).await?)
    }
}
