//! The part of a connection that never changes, which its background tasks share.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::SinkExt;
use tokio::time::timeout;
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{Client, SimpleQueryMessage};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::socket::{Endpoint, Socket, TrafficMeter};
use crate::store::database::{Fault, Printout};

/// A connection's client, and the facts about its server that were read when it was opened.
pub(super) struct ConnectionHandle {
    pub(super) client: Client,
    pub(super) meter: Arc<TrafficMeter>,
    pub(super) endpoint: Endpoint,
    pub(super) tls: MakeRustlsConnect,
    /// The id of the connection's process on the server.
    pub(super) backend: i32,
    /// When the server started, which distinguishes it from another server at the same address.
    pub(super) server_start: String,
    pub(super) is_read_only: bool,
    pub(super) is_standby: bool,
    /// Whether the role can reach beyond the database, to the server's files or programs.
    pub(super) is_privileged: bool,
    /// Whether the server sets no `temp_file_limit`.
    pub(super) has_unlimited_files: bool,
}

impl ConnectionHandle {
    pub(super) async fn run(&self, sql: &str) -> Result<Printout, Fault> {
        let mut printout = Printout::default();
        for message in self.client.simple_query(sql).await? {
            match message {
                SimpleQueryMessage::RowDescription(columns) => {
                    printout.columns = columns.iter().map(|column| column.name().into()).collect();
                }
                SimpleQueryMessage::Row(row) => {
                    let values = (0..row.len()).map(|n| row.get(n).map(String::from));
                    printout.rows.push(values.collect());
                }
                SimpleQueryMessage::CommandComplete(count) => printout.changed = count,
                _ => {}
            }
        }
        Ok(printout)
    }

    pub(super) async fn copy(&self, sql: &str, rows: String) -> Result<Printout, Fault> {
        let mut sink = pin!(self.client.copy_in::<_, Bytes>(sql).await?);
        let mut rows = Bytes::from(rows);
        while !rows.is_empty() {
            sink.send(rows.split_to(rows.len().min(64 << 10))).await?;
        }
        Ok(Printout { changed: sink.finish().await?, ..Printout::default() })
    }

    /// Stops the statement that is running. The connection must not be used again, since the
    /// request could still arrive during a later one.
    pub(super) async fn cancel(&self) {
        let mut tls = self.tls.clone();
        // The server ignores a cancel request that arrives before its statement, so repeat until one has
        // worked.
        loop {
            let Ok(socket) = self.endpoint.connect().await else { return };
            let name = self.endpoint.name();
            let Ok(handshake) = MakeTlsConnect::<Socket>::make_tls_connect(&mut tls, name);
            let _ = self.client.cancel_token().cancel_query_raw(socket, handshake).await;
            if timeout(Duration::from_millis(200), self.client.batch_execute("")).await.is_ok() {
                return;
            }
        }
    }
}
