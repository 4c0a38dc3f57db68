//! One connection, and the statements that are prepared on it.

use std::future::poll_fn;
use std::num::NonZeroUsize;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::TryStreamExt;
use lru::LruCache;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_postgres::config::TargetSessionAttrs;
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::types::Type;
use tokio_postgres::{AsyncMessage, Client, RowStream, SimpleQueryMessage};
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_util::task::AbortOnDropHandle;

use super::socket::{Endpoint, Socket};
use super::{Server, faults, values};
use crate::database::pool::MAX_CACHED_BYTES;
use crate::database::syntax::Statement;
use crate::database::{Fault, Kind, Printout, Rows, Value};

const CACHED_STATEMENTS: NonZeroUsize = NonZeroUsize::new(128).unwrap();

/// How long connecting, cancelling or cleaning may take, unless the URL has a `connect_timeout`.
pub(super) const PATIENCE: Duration = Duration::from_secs(5);

/// `DISCARD ALL` without forgetting the prepared statements, and then the settings that the lexer
/// and the values rely on.
const RESET: &str = "CLOSE ALL; SET SESSION AUTHORIZATION DEFAULT; RESET ALL; UNLISTEN *; \
    SELECT pg_advisory_unlock_all(); DISCARD TEMP; DISCARD SEQUENCES; \
    SET TIME ZONE 'UTC'; SET standard_conforming_strings = on";

const ROLE: &str = "SELECT current_setting('transaction_read_only') = 'on', EXISTS (
    SELECT FROM pg_roles WHERE pg_has_role(oid, 'MEMBER') AND (rolsuper OR rolname IN
        ('pg_read_server_files', 'pg_write_server_files', 'pg_execute_server_program')))";

pub(super) struct Connection {
    pub(super) client: Client,
    /// Whether its role can reach past the database, to the server itself.
    pub(super) is_privileged: bool,
    /// Their payloads. When many are waiting, more are dropped.
    pub(super) notifications: mpsc::Receiver<String>,
    prepared: LruCache<(u64, Vec<Type>), tokio_postgres::Statement>,
    allowance: Arc<AtomicUsize>,
    endpoint: Endpoint,
    tls: MakeRustlsConnect,
    _traffic: AbortOnDropHandle<()>,
}

impl Connection {
    /// Tries each host of the URL in turn.
    pub(super) async fn open(server: &Server) -> Result<Self, Fault> {
        let tls = server.tls().await?;
        let patience = server.config.get_connect_timeout().copied().unwrap_or(PATIENCE);
        let mut outcome = Err(Kind::Invalid.because("the URL names no host"));
        for endpoint in Endpoint::all(&server.config) {
            let opening = timeout(patience, Self::open_at(server, endpoint, tls.clone())).await;
            outcome = opening.unwrap_or_else(|_| Err(faults::unreachable("it does not answer")));
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    async fn open_at(
        server: &Server,
        endpoint: Endpoint,
        mut tls: MakeRustlsConnect,
    ) -> Result<Self, Fault> {
        let socket = endpoint.connect().await.map_err(faults::unreachable)?;
        let allowance = Arc::clone(&socket.allowance);
        let handshake = MakeTlsConnect::<Socket>::make_tls_connect(&mut tls, endpoint.name());
        let connecting = server.config.connect_raw(socket, handshake.map_err(faults::unreachable)?);
        let (client, mut traffic) = connecting.await.map_err(|error| faults::connecting(&error))?;
        let (sender, notifications) = mpsc::channel(256);
        // Its error reaches whoever uses the client next.
        let _traffic = AbortOnDropHandle::new(tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|cx| traffic.poll_message(cx)).await {
                if let AsyncMessage::Notification(notification) = message {
                    let _ = sender.try_send(notification.payload().into());
                }
            }
        }));

        let (role, ()) =
            tokio::try_join!(client.query_typed_one(ROLE, &[]), client.batch_execute(RESET))?;
        match (server.config.get_target_session_attrs(), role.try_get(0)?) {
            (TargetSessionAttrs::ReadWrite, true) | (TargetSessionAttrs::ReadOnly, false) => {
                return Err(faults::unreachable("no host has the `target_session_attrs`"));
            }
            _ => {}
        }
        let (is_privileged, prepared) = (role.try_get(1)?, LruCache::new(CACHED_STATEMENTS));
        Ok(Self {
            client,
            is_privileged,
            notifications,
            prepared,
            allowance,
            endpoint,
            tls,
            _traffic,
        })
    }

    /// `cached` statements fail once after a change to their tables' columns.
    pub(super) async fn query(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        limit: usize,
        cached: bool,
    ) -> Result<Rows, Fault> {
        // A value takes at most a few times as much on the wire as it counts for.
        self.allowance.store(limit.saturating_mul(4).saturating_add(1 << 20), Ordering::Relaxed);
        let outcome = self.fetch(statement, parameters, limit, cached).await;
        match self.allowance.swap(usize::MAX, Ordering::Relaxed) {
            0 => Err(Fault::too_large(limit)),
            _ => outcome,
        }
    }

    async fn fetch(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        limit: usize,
        cached: bool,
    ) -> Result<Rows, Fault> {
        let types: Vec<_> = parameters.iter().map(values::type_of).collect();
        let key = (statement.id, types);
        let cached = cached && statement.sql.len() <= MAX_CACHED_BYTES;
        let prepared = match self.prepared.get(&key).filter(|_| cached) {
            Some(prepared) => prepared.clone(),
            None => self.client.prepare_typed(&statement.sql, &key.1).await?,
        };
        if cached {
            self.prepared.put(key, prepared.clone());
        }
        // Before it runs, or a write would take effect and then be reported as failed.
        prepared.columns().iter().try_for_each(values::check_column)?;

        let mut stream = pin!(self.client.query_raw(&prepared, parameters).await?);
        let mut rows = Rows::default();
        rows.columns = prepared.columns().iter().map(|column| column.name().into()).collect();
        while let Some(row) = stream.try_next().await? {
            values::push_row(&mut rows, &row, limit)?;
        }
        if !statement.only_reads {
            rows.changed = RowStream::rows_affected(&stream).unwrap_or(0);
        }
        Ok(rows)
    }

    pub(super) fn forget_statements(&mut self) {
        self.prepared.clear();
    }

    pub(super) async fn run(&self, sql: &str) -> Result<Printout, Fault> {
        let mut printout = Printout::default();
        for message in self.client.simple_query(sql).await? {
            match message {
                SimpleQueryMessage::RowDescription(columns) => {
                    printout.columns = columns.iter().map(|column| column.name().into()).collect();
                }
                SimpleQueryMessage::Row(row) => {
                    printout
                        .rows
                        .push((0..row.len()).map(|n| row.get(n).map(Into::into)).collect());
                }
                SimpleQueryMessage::CommandComplete(count) => printout.changed = count,
                _ => {}
            }
        }
        Ok(printout)
    }

    /// Undoes what its last holder left behind.
    pub(super) async fn clean(&self, in_transaction: bool) -> Result<(), Fault> {
        let rollback = if in_transaction { "ROLLBACK; " } else { "" };
        Ok(self.client.batch_execute(&format!("{rollback}{RESET}")).await?)
    }

    /// Stops the statement that is running. The connection must not be used again, since the
    /// request could still arrive during a later one.
    pub(super) async fn cancel(mut self) {
        // A request that overtakes its statement is ignored, so this goes on until one has worked.
        loop {
            let Ok(socket) = self.endpoint.connect().await else { return };
            let name = self.endpoint.name();
            let Ok(handshake) = MakeTlsConnect::<Socket>::make_tls_connect(&mut self.tls, name);
            let _ = self.client.cancel_token().cancel_query_raw(socket, handshake).await;
            if timeout(Duration::from_millis(200), self.client.batch_execute("")).await.is_ok() {
                return;
            }
        }
    }
}
