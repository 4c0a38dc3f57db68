//! Stored sessions. Each change reads the row afresh under a lock, so that none overwrites another.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use wasmtime::component::{ComponentType, Lift, Lower};

use super::{StateDatabase, malformed, now};
use crate::store::database::{Access, Borrower, Fault, Transaction, Value};
use crate::system::random::{self, Secret};

const MAX_FLASHES: usize = 32;

const COLUMNS: &str = "SELECT handle, content, started, seen, expires FROM wrack_sessions";

/// A hash of a session's id, so that neither the store nor a list of sessions gives away a cookie.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Handle(pub(crate) String);

impl Handle {
    /// Hashes the id with the cookie's name, so that an id from one session middleware is not valid in
    /// another.
    pub(crate) fn of(cookie: &str, id: &Secret) -> Self {
        Self(random::encode(&Sha256::new().chain_update(id).chain_update(cookie).finalize()))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ComponentType, Lift, Lower)]
#[component(record)]
pub(crate) struct Flash {
    pub(crate) kind: String,
    pub(crate) message: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Content {
    pub(crate) values: BTreeMap<String, String>,
    pub(crate) flashes: VecDeque<Flash>,
}

impl Content {
    /// Adds a flash message, and drops the oldest if there are too many.
    pub(crate) fn add_flash(&mut self, flash: Flash) {
        self.flashes.push_back(flash);
        if self.flashes.len() > MAX_FLASHES {
            self.flashes.pop_front();
        }
    }
}

/// A stored session. Its times are in milliseconds since 1970.
#[derive(Clone, Debug)]
pub(crate) struct Record {
    pub(crate) handle: Handle,
    pub(crate) content: Content,
    pub(crate) started: i64,
    pub(crate) seen: i64,
    pub(crate) expires: i64,
}

impl Record {
    fn from_row(row: Vec<Value>) -> Result<Self, Fault> {
        use Value::{Integer, Text};
        let Ok([Text(handle), Text(content), Integer(started), Integer(seen), Integer(expires)]) =
            <[Value; 5]>::try_from(row)
        else {
            return Err(malformed());
        };
        let content = serde_json::from_str(&content).map_err(|_| malformed())?;
        Ok(Self { handle: Handle(handle), content, started, seen, expires })
    }
}

/// The borrower of connections for sessions. Its name is one that no handler can have.
fn borrower() -> Borrower {
    Borrower { name: "(sessions)".into(), access: Access::Host }
}

fn find(handle: &Handle) -> (String, Vec<Value>) {
    (format!("{COLUMNS} WHERE handle = ? AND expires > ?"), vec![(*handle.0).into(), now().into()])
}

/// Changes to sessions that are kept together or not at all.
pub(crate) struct Edit(Transaction);

impl Edit {
    /// Locks a session, removes it and returns it, to be changed and put back. To take several, take
    /// them in sorted order, so that two edits cannot deadlock.
    pub(crate) async fn take(&mut self, handle: &Handle) -> Result<Option<Record>, Fault> {
        let sql = "DELETE FROM wrack_sessions WHERE handle = ? AND expires > ?
            RETURNING handle, content, started, seen, expires";
        self.0.lock(&format!("wrack:session:{}", handle.0)).await?;
        let rows = self.0.query(sql, find(handle).1, usize::MAX).await?;
        rows.unpack().pop().map(Record::from_row).transpose()
    }

    pub(crate) async fn put(&mut self, record: Record) -> Result<(), Fault> {
        let Record { handle, content, started, seen, expires } = record;
        let content = serde_json::to_string(&content).expect("it is strings in maps and lists");
        let row = [
            Value::Text(handle.0),
            Value::Text(content),
            started.into(),
            seen.into(),
            expires.into(),
        ];
        self.0
            .query("INSERT INTO wrack_sessions VALUES (?, ?, ?, ?, ?)", row.into(), 0)
            .await
            .map(drop)
    }

    pub(crate) async fn commit(self) -> Result<(), Fault> {
        self.0.commit().await
    }
}

impl StateDatabase {
    pub(crate) async fn session(&self, handle: &Handle) -> Result<Option<Record>, Fault> {
        let (sql, parameters) = find(handle);
        self.read_as(&borrower(), &sql, parameters).await?.pop().map(Record::from_row).transpose()
    }

    pub(crate) async fn sessions_since(
        &self,
        seen: i64,
        after: &str,
    ) -> Result<Vec<Record>, Fault> {
        let sql = format!(
            "{COLUMNS} WHERE seen >= ? AND expires > ? AND handle > ? ORDER BY handle LIMIT 200"
        );
        let rows =
            self.read_as(&borrower(), &sql, vec![seen.into(), now().into(), after.into()]).await?;
        rows.into_iter().map(Record::from_row).collect()
    }

    pub(crate) async fn edit_sessions(&self) -> Result<Edit, Fault> {
        self.begin_as(&borrower()).await.map(Edit)
    }
}
