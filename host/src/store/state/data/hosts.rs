//! The hosts that share a store, and each one's last status report. Times come from the database's
//! clock.

use std::time::Duration;

use super::{StateDatabase, columns, malformed};
use crate::store::database::{Fault, Value};

const AGE: &str = "(extract(epoch FROM now() - seen) * 1000)::bigint";

pub(crate) struct HostRow {
    pub(crate) id: String,
    pub(crate) name: String,
    /// The time since the host's last heartbeat or report.
    pub(crate) silence: Duration,
    /// The host's last report, as JSON.
    pub(crate) report: String,
}

impl StateDatabase {
    /// Stores a host's report. It also deletes the row of an earlier process of the same name, and the
    /// rows of hosts that have been silent for ten minutes.
    pub(crate) async fn report(&self, id: &str, name: &str, report: String) -> Result<(), Fault> {
        let sql = "WITH gone AS (DELETE FROM wrack_hosts WHERE id IN (SELECT id FROM wrack_hosts
                WHERE id <> ?1 AND (name = ?2 OR seen < now() - interval '10 minutes') FOR UPDATE SKIP LOCKED))
            INSERT INTO wrack_hosts VALUES (?1, ?2, now(), ?3)
            ON CONFLICT (id) DO UPDATE SET seen = excluded.seen, report = excluded.report";
        self.write(sql, vec![id.into(), name.into(), Value::Json(report)]).await.map(drop)
    }

    /// Records a heartbeat. Returns false if the host has no row.
    pub(crate) async fn beat(&self, id: &str) -> Result<bool, Fault> {
        let sql = "UPDATE wrack_hosts SET seen = now() WHERE id = ?";
        Ok(self.write(sql, vec![id.into()]).await? > 0)
    }

    pub(crate) async fn leave(&self, id: &str) -> Result<(), Fault> {
        self.write("DELETE FROM wrack_hosts WHERE id = ?", vec![id.into()]).await.map(drop)
    }

    /// Lists the hosts. If `handler` is given, each report is cut down to that handler.
    pub(crate) async fn hosts(&self, handler: Option<&str>) -> Result<Vec<HostRow>, Fault> {
        let part = "CASE WHEN ?1::text IS NULL THEN report ELSE jsonb_strip_nulls(jsonb_build_object(?1::text, report -> ?1::text)) END";
        let sql = format!("SELECT id, name, {AGE}, {part} FROM wrack_hosts ORDER BY name, id");
        let host = |row| match columns(row)? {
            [Value::Text(id), Value::Text(name), Value::Integer(age), Value::Json(report)] => {
                Ok(HostRow {
                    id,
                    name,
                    silence: Duration::from_millis(age.try_into().unwrap_or(0)),
                    report,
                })
            }
            _ => Err(malformed()),
        };
        self.read(&sql, vec![handler.into()]).await?.into_iter().map(host).collect()
    }
}
